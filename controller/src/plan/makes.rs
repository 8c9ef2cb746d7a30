//! What a plan's radios need for their makes, and for those that they are mixed with.

use std::borrow::Cow;
use std::time::Duration;

use tidelab_agent::drivers::{Family, Flight, Kind, with_rnode_preamble};
use tidelab_models::radio::{Modulation, Radio};
use tidelab_proto::host::agent::Identity;

use super::{Ping, Plan};

impl Plan {
    /// Takes over what a node's handshake said of it.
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

    /// Whether a node has to pass for an RNode, with its header byte and its preamble.
    pub fn imitates_rnode(&self, node: usize) -> bool {
        self.nodes[node].driver.family == Family::Plain
            && self
                .nodes
                .iter()
                .any(|node| node.driver.family == Family::Rnode)
    }

    /// The plan with other settings for its radios, and then without its steps and its files.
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

    /// The bytes that a node's device is given for a frame.
    pub fn carried(&self, node: usize, size: usize) -> usize {
        size + usize::from(size > 0 && self.imitates_rnode(node))
    }

    pub fn flight(&self, node: usize, size: usize) -> Flight {
        self.flight_on(&self.radio, node, size)
    }

    pub fn flight_on(&self, radio: &Radio, node: usize, size: usize) -> Flight {
        (self.nodes[node].driver.flight)(&self.adapted(radio, node), self.carried(node, size))
    }

    /// The longest time from handing a frame to one radio until the other has reported it.
    pub fn one_way(&self, (tx, rx): (usize, usize), size: usize) -> Duration {
        self.flight(tx, size).delay + self.flight(tx, size).airtime + self.flight(rx, size).report
    }

    /// A reply waits until the asker listens again.
    pub fn reply_delay(&self, ping: &Ping) -> Duration {
        self.flight(ping.from, ping.size).deaf
    }

    /// The longest that a request and its reply take.
    pub fn exchange(&self, ping: &Ping) -> Duration {
        let both_ways = |&to: &usize| {
            let (there, back) = (
                self.one_way((ping.from, to), ping.size),
                self.one_way((to, ping.from), ping.size),
            );
            there + self.reply_delay(ping) + back + self.flight(to, ping.size).deaf
        };
        ping.to.iter().map(both_ways).max().unwrap_or_default()
    }
}
