//! The running sums of one link, from which its scores and its verdict are made.

use tidelab_models::propagation::Model;
use tidelab_models::units::Dbm;

use crate::analysis::censoring::{Evidence, Limits};
use crate::analysis::clipping::SATURATED_SNR;
use crate::analysis::fades::Fades;
use crate::analysis::forecast::{Forecast, Forecaster, Memory};
use crate::analysis::link::Link;
use crate::analysis::predict::Predictor;
use crate::analysis::scores::Scoring;
use crate::analysis::verdict::LinkSummary;
use crate::recording::{Packet, View, is_real_date};

/// A noise floor that is this far over the nominal one moves the sensitivity.
const NOISY_DB: f64 = 2.0;
/// A weak link that delivers less than this has lost too much of its fades for their shape to be
/// judged.
const LEAST_DELIVERY: f64 = 0.9;

/// What all links share during one pass over a recording's packets.
pub(super) struct Pass<'a> {
    view: &'a View<'a>,
    predictor: &'a Predictor,
    forecaster: Forecaster,
    models: Vec<Model>,
    /// The most detailed model that the plan has the inputs for.
    fullest: Model,
    has_tide: bool,
}

/// All that is gathered of one link, a packet at a time.
#[derive(Default)]
pub(super) struct LinkSums {
    link: Link,
    scoring: Scoring,
    fades: Fades,
    memory: Memory,
}

impl<'a> Pass<'a> {
    pub fn new(view: &'a View<'a>, predictor: &'a Predictor) -> Self {
        let plan = predictor.plan.as_ref();
        Self {
            view,
            predictor,
            forecaster: Forecaster::new(predictor.models()),
            models: predictor.models(),
            fullest: predictor.model(),
            has_tide: plan.is_some_and(|plan| plan.scene.tide.is_some()),
        }
    }
}

impl LinkSums {
    /// Starts the sums of a link. Readings beyond `limits` count as clipped.
    pub fn new(limits: Limits) -> Self {
        Self {
            link: Link {
                limits,
                ..Link::default()
            },
            ..Self::default()
        }
    }

    /// Adds a packet, with the power of its signal alone.
    #[inline]
    pub fn add(&mut self, pass: &mut Pass, packet: &Packet, signal: Option<Dbm>) {
        let forecast = pass.forecaster.of(pass.predictor, &mut self.memory, packet);
        let conditions = forecast.conditions;
        let signal_dbm = signal.map(|signal| signal.0);
        let link = &mut self.link;
        link.tally.add(packet.outcome, packet.rssi, packet.snr);
        link.tally.signal.add(signal_dbm);
        if !link.has_fine_signal {
            let has_fine_snr = packet.snr.is_some_and(|snr| snr.fract() != 0.0);
            link.has_fine_signal = has_fine_snr && signal_dbm != packet.rssi;
        }
        link.sensitivity = link.sensitivity.or(forecast.sensitivity);
        link.clipping.sensitivity = link.sensitivity;
        link.is_swept |= link.sensitivity != forecast.sensitivity;
        link.is_round_trip |= pass.view.is_round_trip(packet);
        link.snr_saturated += u64::from(packet.snr >= Some(SATURATED_SNR));

        let Some(evidence) = link.limits.evidence_of(signal, packet.outcome) else {
            return;
        };
        let lacks_level =
            pass.has_tide && conditions.level.is_none() && packet.time.is_some_and(is_real_date);
        link.without_level += u64::from(lacks_level);
        link.without_position += u64::from(conditions.distance.is_none() && forecast.moves);
        if let Some(reading) = evidence.reading() {
            link.weakest = Some(link.weakest.map_or(reading, |weakest| weakest.min(reading)));
        }
        self.score(pass, &forecast, evidence, signal);
    }

    /// Sets one packet against each model's prediction.
    #[inline]
    fn score(&mut self, pass: &Pass, forecast: &Forecast, evidence: Evidence, signal: Option<Dbm>) {
        self.scoring.set_budget(forecast.budget.unwrap_or(Dbm(0.0)));
        self.scoring
            .add_packet(evidence, forecast.conditions.distance);
        let free_space = forecast.powers[0];
        let fade_model = if forecast.has_terrain {
            pass.fullest
        } else {
            Model::TwoRay
        };
        for (&model, predicted) in pass.models.iter().zip(forecast.powers) {
            let applies = forecast.has_terrain || model != Model::Intertidal;
            let Some(predicted) = predicted.filter(|_| applies) else {
                continue;
            };
            self.scoring.add_prediction(model, evidence, Dbm(predicted));
            let Some(Dbm(signal)) = signal else { continue };
            if model == Model::TwoRay {
                self.link.clipping.add(signal, predicted);
            }
            if let Some(free_space) = free_space.filter(|_| model == fade_model) {
                self.fades.add(signal - free_space, predicted - free_space);
            }
        }
    }

    /// Adds the delivery ratio of one row of a trace.
    pub fn add_traced(&mut self, delivery: f64) {
        self.link.tally.traced.add(Some(delivery));
    }

    /// Returns the limits of the link's receiver, as the packets so far show them.
    pub fn limits(&self, predictor: &Predictor, ends: (usize, usize)) -> Limits {
        let nominal = self.link.sensitivity.filter(|_| !self.link.is_swept);
        let sensitivity =
            nominal.map(|nominal| raised_sensitivity(predictor, ends, nominal).unwrap_or(nominal));
        Limits::of(&self.link, sensitivity)
    }

    /// Returns the link with its scores and its verdict.
    pub fn finish(self, predictor: &Predictor, limits: Limits) -> Link {
        let Self {
            mut link,
            scoring,
            fades,
            ..
        } = self;
        link.limits = limits;
        link.errors = Model::ALL.map(|model| scoring.errors(model));
        link.ranking = scoring.ranking(&limits);

        let has_terrain = scoring.errors(Model::Intertidal).count > 0;
        let fade_model = if has_terrain {
            predictor.model()
        } else {
            Model::TwoRay
        };
        let loses_many = link
            .tally
            .delivery()
            .is_some_and(|ratio| ratio < LEAST_DELIVERY);
        let summary = LinkSummary {
            ranking: &link.ranking,
            path_gains: scoring.path_gains(),
            scatter: scoring.scatter(),
            fades: fades.wrong_depth().map(|fades| (fade_model.name(), fades)),
            noise_floor: link.levels_off_at(),
            misses_fades: limits.loses_weak && loses_many && fades.are_predicted(),
        };
        link.verdict = summary.verdict();
        link
    }
}

/// Returns the receiver's sensitivity at a site that is noisier than an ideal one. Returns `None`
/// if the site is not, or if the link did not use the plan's own radio settings.
fn raised_sensitivity(predictor: &Predictor, ends: (usize, usize), nominal: Dbm) -> Option<Dbm> {
    let planned = predictor.at(None);
    let modulation = predictor.radio(planned)?.modulation;
    let least_snr = modulation.sensitivity() - modulation.noise_floor();
    let raised = Dbm(predictor.receivers.interpretation(ends.1)?.floor?) + least_snr;
    let is_as_planned = predictor.sensitivity(ends, planned) == Some(nominal);
    (is_as_planned && (raised - nominal).0 > NOISY_DB).then_some(raised)
}
