//! Solves the normal equations of a fit in which each link has four figures of its own.
//!
//! A link's own figures are eliminated first, so the work grows only in step with the number of
//! links.

use nalgebra::{DMatrix, DVector, Matrix4, SMatrix, Vector4};

/// The information matrix of one link, over its four shared parameters and then its own four.
pub type LinkInformation = SMatrix<f64, 8, 8>;

/// The information on all parameters: the shared ones first, and then each link's own.
pub struct Information {
    /// Each link's information, with the indices of its shared parameters.
    pub links: Vec<([Option<usize>; 4], LinkInformation)>,
    /// What the priors add to the diagonal.
    pub priors: Vec<f64>,
}

/// The inverse of the information, over the parameters that are free.
pub struct Inverse {
    shared: DMatrix<f64>,
    links: Vec<Eliminated>,
    free: Vec<bool>,
}

struct Eliminated {
    places: [Option<usize>; 4],
    /// The inverse of the information on the link's own figures.
    own: Matrix4<f64>,
    /// How the best own figures (rows) move against each shared one (columns).
    response: Matrix4<f64>,
}

/// Each of a link's shared figures that is a parameter, with its place.
fn present(places: [Option<usize>; 4]) -> impl Iterator<Item = (usize, usize)> + Clone {
    places
        .into_iter()
        .enumerate()
        .filter_map(|(figure, place)| Some((figure, place?)))
}

impl Information {
    /// Inverts the information, or returns `None` if it is singular. `damping` raises the diagonal
    /// by this share, as Marquardt does.
    pub fn invert(&self, free: &[bool], damping: f64) -> Option<Inverse> {
        let count = self.priors.len() - 4 * self.links.len();
        let mut shared = DMatrix::from_diagonal(&DVector::from_column_slice(&self.priors[..count]));
        let mut links = Vec::new();
        for (link, (places, information)) in self.links.iter().enumerate() {
            let first = count + 4 * link;
            let is_free = |row: usize| match row {
                0..4 => places[row].is_some_and(|place| free[place]),
                _ => free[first + row - 4],
            };
            let damped = information.map_with_location(|row, column, entry| {
                if !(is_free(row) && is_free(column)) {
                    0.0
                } else if row == column {
                    entry * (1.0 + damping)
                } else {
                    entry
                }
            });
            let priors =
                Matrix4::from_diagonal(&Vector4::from_column_slice(&self.priors[first..first + 4]));
            let own = (damped.fixed_view::<4, 4>(4, 4) + priors)
                .cholesky()?
                .inverse();
            let coupling = damped.fixed_view::<4, 4>(4, 0);
            let response = own * coupling;
            let left = damped.fixed_view::<4, 4>(0, 0) - coupling.transpose() * response;
            for (row, row_place) in present(*places) {
                for (column, column_place) in present(*places) {
                    shared[(row_place, column_place)] += left[(row, column)];
                }
            }
            links.push(Eliminated {
                places: *places,
                own,
                response,
            });
        }
        Some(Inverse {
            shared: shared.cholesky()?.inverse(),
            links,
            free: free.to_vec(),
        })
    }
}

impl Inverse {
    /// The inverse times a vector over all parameters. Those that are not free get 0.
    pub fn times(&self, vector: &[f64]) -> Vec<f64> {
        let vector: Vec<f64> = vector
            .iter()
            .zip(&self.free)
            .map(|(it, free)| if *free { *it } else { 0.0 })
            .collect();
        let (shared_part, own_parts) = vector.split_at(self.shared.nrows());
        let own_parts = own_parts.chunks(4).map(Vector4::from_column_slice);
        let mut reduced = DVector::from_column_slice(shared_part);
        for (link, part) in self.links.iter().zip(own_parts.clone()) {
            let passed_on = link.response.tr_mul(&part);
            for (figure, place) in present(link.places) {
                reduced[place] -= passed_on[figure];
            }
        }
        let shared = &self.shared * reduced;
        let mut product = shared.as_slice().to_vec();
        for (link, part) in self.links.iter().zip(own_parts) {
            let moved = Vector4::from(
                link.places
                    .map(|place| place.map_or(0.0, |place| shared[place])),
            );
            product.extend((link.own * part - link.response * moved).iter());
        }
        product
    }

    /// One parameter's covariance with each.
    pub fn column(&self, parameter: usize) -> Vec<f64> {
        let mut unit = vec![0.0; self.free.len()];
        unit[parameter] = 1.0;
        self.times(&unit)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_the_inverse_of_the_whole_matrix() {
        let mut random = fastrand::Rng::with_seed(1);
        let places = [
            [Some(0), None, Some(2), Some(3)],
            [Some(1), Some(0), None, Some(3)],
        ];
        let roots = places.map(|_| LinkInformation::from_fn(|_, _| random.f64() - 0.5));
        let links: Vec<_> = places
            .into_iter()
            .zip(roots.map(|root| root * root.transpose()))
            .collect();
        let mut whole = DMatrix::from_diagonal_element(12, 12, 0.1);
        for (link, (places, information)) in links.iter().enumerate() {
            let all: Vec<_> = present(*places)
                .chain((4..8).map(|row| (row, 4 * link + row)))
                .collect();
            for (row, row_place) in &all {
                for (column, column_place) in &all {
                    whole[(*row_place, *column_place)] += information[(*row, *column)];
                }
            }
        }
        let expected = whole.try_inverse().unwrap();
        let inverse = Information {
            links,
            priors: vec![0.1; 12],
        }
        .invert(&[true; 12], 0.0)
        .unwrap();
        for parameter in 0..12 {
            assert!(
                (DVector::from(inverse.column(parameter)) - expected.column(parameter)).norm()
                    < 1e-9
            );
        }
    }
}
