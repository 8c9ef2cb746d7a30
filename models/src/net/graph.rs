//! Who can talk to whom. Links work both ways.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use super::Route;

/// An undirected graph, whose nodes are numbered from 0.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Graph(Vec<Vec<usize>>);

impl Graph {
    /// Makes a graph. A repeated link counts once, and a link from a node to itself is ignored.
    pub fn new(nodes: usize, links: impl IntoIterator<Item = (usize, usize)>) -> Self {
        let mut neighbours = vec![Vec::new(); nodes];
        for (one, other) in links.into_iter().filter(|(one, other)| one != other) {
            neighbours[one].push(other);
            neighbours[other].push(one);
        }
        for own in &mut neighbours {
            own.sort_unstable();
            own.dedup();
        }
        Self(neighbours)
    }

    /// Returns the numbers of all nodes.
    pub fn nodes(&self) -> Range<usize> {
        0..self.0.len()
    }

    /// Returns a node's neighbours, in rising order.
    pub fn neighbours(&self, node: usize) -> &[usize] {
        &self.0[node]
    }

    /// Returns each link once, with its lower end first.
    pub fn links(&self) -> impl Iterator<Item = (usize, usize)> {
        let all = self
            .nodes()
            .flat_map(|one| self.0[one].iter().map(move |other| (one, *other)));
        all.filter(|(one, other)| one < other)
    }

    /// Returns the subgraph of `members`, which must be sorted. Its nodes are numbered by their
    /// indices in `members`.
    pub fn part(&self, members: &[usize]) -> Self {
        let place = |node: usize| members.binary_search(&node).ok();
        Self::new(
            members.len(),
            self.links()
                .filter_map(|(one, other)| place(one).zip(place(other))),
        )
    }

    /// Returns the graph without the links that cannot be reached from this node.
    pub fn around(&self, node: usize) -> Self {
        let hops = self.hops(node);
        Self::new(
            self.0.len(),
            self.links().filter(|(one, _)| hops[*one].is_some()),
        )
    }

    /// Returns the fewest hops to each node, or `None` for one that cannot be reached.
    pub fn hops(&self, from: usize) -> Vec<Option<u32>> {
        let mut hops = vec![None; self.0.len()];
        let mut queue = std::collections::VecDeque::from([(from, 0)]);
        hops[from] = Some(0);
        while let Some((node, count)) = queue.pop_front() {
            for &next in &self.0[node] {
                if hops[next].is_none() {
                    hops[next] = Some(count + 1);
                    queue.push_back((next, count + 1));
                }
            }
        }
        hops
    }

    /// Returns the cheapest route to any of the goals, by Dijkstra's algorithm.
    pub fn cheapest(
        &self,
        from: usize,
        goals: &[usize],
        cost: impl Fn(usize, usize) -> u64,
    ) -> Route {
        let mut best = vec![(u64::MAX, from); self.0.len()];
        let mut queue = BinaryHeap::from([Reverse((0, from))]);
        best[from].0 = 0;
        while let Some(Reverse((so_far, node))) = queue.pop() {
            if goals.contains(&node) {
                let back =
                    std::iter::successors(Some(node), |&node| (node != from).then(|| best[node].1));
                let mut route: Route = back.collect();
                route.reverse();
                return route;
            }
            let is_current = so_far == best[node].0;
            for &next in self.0[node].iter().filter(|_| is_current) {
                let total = so_far + cost(node, next);
                if total < best[next].0 {
                    best[next] = (total, node);
                    queue.push(Reverse((total, next)));
                }
            }
        }
        Route::new()
    }
}
