//! A `tdma` step: how long its rounds were, how often they were put off, and who was in the team.

use std::collections::BTreeMap;
use std::time::Duration;

use serde_json::{Value, json};

use super::{Figures, Meter, Setting, fields, number, seconds};
use crate::recording::{Packet, Turn};
use crate::support::problem::Result;
use tidelab_models::statistics::Mean;

pub struct Turns;

/// The nodes of a set of bits.
pub fn members(set: u32) -> impl Iterator<Item = usize> {
    (0..32).filter(move |node| set >> node & 1 == 1)
}

impl Meter for Turns {
    fn add(&mut self, _: &Setting, _: &Packet) {}

    fn finish(&self, setting: &Setting) -> Result<Figures> {
        let (view, mut latest) = (setting.view, BTreeMap::<usize, Turn>::new());
        let (mut round, mut shift, mut longest, mut capped, mut changes) =
            (Mean::default(), Mean::default(), None, 0, 0);
        for (_, turn) in view
            .turns(0)?
            .into_iter()
            .filter(|(_, it)| view.stages[it.stamp.stage].step == Some(setting.step))
        {
            let before = latest
                .insert(turn.stamp.node, turn)
                .filter(|before| before.stamp.seq.wrapping_add(1) == turn.stamp.seq);
            changes += u64::from(before.is_some_and(|before| before.team != turn.team));
            // A node whose slot has moved has had no ordinary round.
            let length = before
                .filter(|before| before.team == turn.team)
                .map(|before| turn.stamp.time.since(before.stamp.time));
            round.add(length.map(|length| length.as_secs_f64()));
            shift.add(Some(turn.shift.as_secs_f64()));
            (longest, capped) = (
                longest.max(Some(turn.shift)),
                capped + u64::from(turn.delay > turn.shift),
            );
        }
        let names = |set: u32| {
            members(set)
                .filter_map(|node| Some(&view.nodes.get(node)?.name[..]))
                .collect::<Value>()
        };
        let node = |(node, turn): (&usize, &Turn)| json!({ "node": view.nodes[*node].name, "slot": turn.slot, "team": names(turn.team), "hears": names(turn.heard) });
        let ((airtime, share), longest) = (
            setting.airtimes(Duration::ZERO),
            longest.map(|time| time.as_secs_f64()),
        );
        let mut teams: Vec<u32> = latest.values().map(|turn| turn.team).collect();
        teams.sort_unstable();
        teams.dedup();
        let metrics = json!({
            "mean_round_s": number(round.mean()),
            "mean_shift_s": number(shift.mean()),
            "longest_shift_s": number(longest),
            "rounds_at_bound": capped,
            "team_changes": changes,
            "teams": teams.len(),
            "airtime_s": number(airtime),
            "airtime_ratio": number(share),
            "nodes": latest.iter().map(node).collect::<Value>(),
        });
        let [round, mean, longest] = [round.mean(), shift.mean(), longest].map(seconds);
        let sizes: Vec<String> = teams
            .iter()
            .map(|team| team.count_ones().to_string())
            .collect();
        let lines = vec![
            format!(
                "a round took {round}; frames were put off by {mean}, at most by {longest}, and {capped} of {} by the whole bound",
                shift.count
            ),
            format!(
                "nodes in the team at the end: {}; it changed {changes} times in all; airtime {}",
                sizes.join(" and "),
                seconds(Some(airtime))
            ),
        ];
        Ok(Figures {
            end_to_end: None,
            metrics: fields(metrics),
            lines,
        })
    }
}
