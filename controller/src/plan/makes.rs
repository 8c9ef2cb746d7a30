//! How a plan's radio settings and frame times depend on each node's make of device, and on the
//! makes that it is mixed with.

use std::borrow::Cow;
use std::time::Duration;

use tidelab_agent::drivers::{Family, Flight, Kind, with_rnode_preamble};
use tidelab_models::radio::{Modulation, Radio};
use tidelab_proto::host::agent::Identity;

use super::{Ping, Plan};

impl Plan {
    /// Sets a node's driver and model to those that its device reported in the handshake. It does
    /// nothing if the node or the driver is unknown.
    pub fn identify(&mut self, node: usize, identity: &Identity) {
        if let Some((node, kind)) = self.nodes.get_mut(node).zip(Kind::named(&identity.driver)) {
            node.driver = kind;
            node.model = kind
                .models
                .iter()
                .copied()
                .find(|model| *model == identity.board);
        }
    }

    /// Returns whether a node must use an RNode's header byte and preamble, so that the plan's
    /// RNodes can hear it.
    pub fn imitates_rnode(&self, node: usize) -> bool {
        self.nodes[node].driver.family == Family::Plain
            && self
                .nodes
                .iter()
                .any(|node| node.driver.family == Family::Rnode)
    }

    /// Returns the plan with other radio settings, for working out frame times and limits.
    ///
    /// If the settings are the plan's own, this borrows the plan. Otherwise it makes a copy that
    /// has no steps, agents, notes or files.
    pub fn tuned(&self, radio: Radio) -> Cow<'_, Self> {
        if radio == self.radio {
            return Cow::Borrowed(self);
        }
        Cow::Owned(Self {
            radio,
            source: self.source.clone(),
            name: self.name.clone(),
            scene: self.scene.clone(),
            nodes: self.nodes.clone(),
            known: self.known.clone(),
            sim: self.sim.clone(),
            tide_source: None,
            tide_station: None,
            terrain_sources: Vec::new(),
            agents: Vec::new(),
            steps: Vec::new(),
            notes: Vec::new(),
            ..*self
        })
    }

    /// Returns the radio settings that a node uses. They are the plan's, except for the preamble of
    /// a node that [imitates an RNode](Self::imitates_rnode).
    pub fn radio_of(&self, node: usize) -> Radio {
        self.adapted(&self.radio, node)
    }

    fn adapted(&self, radio: &Radio, node: usize) -> Radio {
        match radio.modulation {
            Modulation::Lora(lora) if self.imitates_rnode(node) => Radio {
                modulation: Modulation::Lora(with_rnode_preamble(lora)),
                ..*radio
            },
            _ => *radio,
        }
    }

    /// Returns how many bytes a node's device is given for a frame of `size` bytes. That is one
    /// more if the node [imitates an RNode](Self::imitates_rnode), unless `size` is 0.
    pub fn carried(&self, node: usize, size: usize) -> usize {
        size + usize::from(size > 0 && self.imitates_rnode(node))
    }

    /// Returns the airtime and the delays of a frame of `size` bytes on a node's device, with the
    /// plan's radio settings.
    pub fn flight(&self, node: usize, size: usize) -> Flight {
        self.flight_on(&self.radio, node, size)
    }

    /// Returns the same as [`flight`](Self::flight), with other radio settings.
    pub fn flight_on(&self, radio: &Radio, node: usize, size: usize) -> Flight {
        (self.nodes[node].driver.flight)(&self.adapted(radio, node), self.carried(node, size))
    }

    /// Returns the longest time from handing a frame to the radio of `tx` until that of `rx` has
    /// reported it.
    pub fn one_way(&self, (tx, rx): (usize, usize), size: usize) -> Duration {
        self.flight(tx, size).delay + self.flight(tx, size).airtime + self.flight(rx, size).report
    }

    /// Returns how long a target waits before it replies, so that the sender is listening again.
    pub fn reply_delay(&self, ping: &Ping) -> Duration {
        self.flight(ping.from, ping.size).deaf
    }

    /// Returns the longest that one request and its reply take, with the slowest target.
    pub fn exchange(&self, ping: &Ping) -> Duration {
        let both_ways = |&to: &usize| {
            let there = self.one_way((ping.from, to), ping.size);
            let back = self.one_way((to, ping.from), ping.size);
            there + self.reply_delay(ping) + back + self.flight(to, ping.size).deaf
        };
        ping.to.iter().map(both_ways).max().unwrap_or_default()
    }
}
