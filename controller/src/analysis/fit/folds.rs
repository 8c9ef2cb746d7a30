//! Fits again without some blocks of time, and scores that fit on them.

use nalgebra::DVector;

use super::search::Search;
use super::track::FOLDS;

/// Student's t for 95 %, with one less than [`FOLDS`] degrees of freedom.
const STUDENT: f64 = 2.365;

pub struct Folds {
    /// For each link, the RMSE of its held-out readings: by the fit, and by its offset alone.
    pub rmse: Vec<Option<[f64; 2]>>,
    /// Half the jackknife's 95 % interval, of each unknown and of each link's offset.
    pub unknowns: Vec<f64>,
    pub offsets: Vec<f64>,
}

pub fn folds(search: &Search, values: &DVector<f64>, free: &[bool]) -> Folds {
    let (mut fits, mut offsets) = (Vec::new(), vec![Vec::new(); search.tracks.len()]);
    let mut sums = vec![(0.0, [0.0; 2]); search.tracks.len()];
    for fold in 0..FOLDS {
        let [kept, held] = [false, true].map(|out| {
            search.with_tracks(|track| track.with_samples(|_, sample| (sample.block % FOLDS == fold) == out))
        });
        let fit = kept.refine(values.clone(), free);
        for (link, (kept, held)) in kept.tracks.iter().zip(&held.tracks).enumerate() {
            let score = |guess| {
                let offset = kept.spread(&kept.predicted(guess))?.offset;
                Some((
                    offset,
                    held.predicted(guess).iter().map(|(level, cell)| cell.squares_about(level + offset)).sum::<f64>(),
                ))
            };
            let Some(((offset, fitted), (_, plain))) = score(search.guess(kept, &fit)).zip(score([0.0; 3])) else {
                continue;
            };
            offsets[link].push(offset);
            let (count, squares) = sums[link];
            sums[link] = (count + held.readings(), [squares[0] + fitted, squares[1] + plain]);
        }
        fits.push(fit);
    }
    Folds {
        rmse: sums
            .into_iter()
            .map(|(count, squares)| (count > 0.0).then(|| squares.map(|sum| (sum / count).sqrt())))
            .collect(),
        unknowns: (0..values.len())
            .map(|place| jackknife(&fits.iter().map(|fit| fit[place]).collect::<Vec<_>>()))
            .collect(),
        offsets: offsets.iter().map(|offsets| jackknife(offsets)).collect(),
    }
}

fn jackknife(values: &[f64]) -> f64 {
    let count = values.len().max(1) as f64;
    let mean = values.iter().sum::<f64>() / count;
    STUDENT * ((count - 1.0) / count * values.iter().map(|value| (value - mean).powi(2)).sum::<f64>()).sqrt()
}
