//! Reading and taking from a cache.

use std::ops::Bound;

use super::Cache;
use crate::dcps::reader::instance::Place;
use crate::dcps::reader::sample::Picked;
use crate::dcps::{Life, SampleState, Select, ViewState};

impl Cache {
    /// The places of the selected rows, in order.
    pub fn select<'a>(&'a self, select: &'a Select) -> impl Iterator<Item = Place> + 'a {
        let of_one = select
            .instance
            .iter()
            .filter_map(|key| self.instances.get(key))
            .flat_map(|it| &it.rows);
        let first = match select.sample_state {
            _ if select.instance.is_some() => None,
            Some(SampleState::NotRead) => self.first_unread.map(Bound::Included),
            _ => Some(Bound::Unbounded),
        };
        let of_all = first.into_iter().flat_map(|first| self.rows.range((first, Bound::Unbounded)));
        let of_all = of_all.map(|(place, _)| place);
        let is_selected = |place: &Place| {
            self.states(*place).is_some_and(|(sample, view, life)| {
                select.sample_state.is_none_or(|wanted| wanted == sample)
                    && select.view_state.is_none_or(|wanted| wanted == view)
                    && (select.instance_states.is_empty() || select.instance_states.contains(&life))
            })
        };
        of_one.chain(of_all).copied().filter(is_selected).take(select.most.unwrap_or(usize::MAX))
    }

    pub fn has(&self, select: &Select) -> bool {
        self.select(select).next().is_some()
    }

    fn states(&self, place: Place) -> Option<(SampleState, ViewState, Life)> {
        let (row, sample) = self.rows.get(&place)?;
        self.instances.get(&row.instance).map(|instance| (*sample, instance.view, instance.life))
    }

    /// Gives rows to the application.
    pub fn hand_out(&mut self, places: &[Place], takes: bool) -> Vec<Picked> {
        let states: Vec<_> = places.iter().map(|&place| self.states(place)).collect();
        let picked = places.iter().zip(states).filter_map(|(&place, states)| {
            let row = match self.rows.get_mut(&place).filter(|_| !takes) {
                Some((row, state)) => {
                    *state = SampleState::Read;
                    row.clone()
                }
                None => self.remove(place)?,
            };
            let instance = self.instances.get_mut(&row.instance)?;
            (instance.view, instance.seen) = (ViewState::NotNew, instance.seen.max(Some(place)));
            self.tidy(&row.instance);
            Some(Picked { row, states: states?, is_valid: None })
        });
        let picked = picked.collect();
        if let Some(first) = self.first_unread.filter(|_| !places.is_empty()) {
            let unread = self.rows.range(first..).find(|(_, (_, it))| *it == SampleState::NotRead);
            self.first_unread = unread.map(|(place, _)| *place);
        }
        picked
    }
}
