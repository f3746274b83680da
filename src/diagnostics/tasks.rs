//! A snapshot by task: what each holder holds and waits for.

use std::collections::HashMap;
use std::vec::Vec;

use super::party::Party;
use super::primitive::Primitive;
use crate::hooks::Who;

/// A party, and the index of its primitive.
#[derive(Clone, Copy)]
pub(super) struct PartyOf<'a> {
    pub(super) primitive: usize,
    pub(super) party: &'a Party,
}

#[derive(Default)]
pub(super) struct Holder<'a> {
    pub(super) holds: Vec<PartyOf<'a>>,
    /// In the order of their primitives.
    pub(super) waits: Vec<PartyOf<'a>>,
}

impl Holder<'_> {
    pub(super) fn waits_at(&self, primitive: usize) -> bool {
        self.waits.binary_search_by_key(&primitive, |wait| wait.primitive).is_ok()
    }
}

/// Only tasks that hold something are listed, since nobody waits for the others.
pub(super) struct Tasks<'a> {
    pub(super) primitives: &'a [Primitive],
    pub(super) holders: Vec<Holder<'a>>,
    numbers: HashMap<Who, usize>,
}

impl<'a> Tasks<'a> {
    pub(super) fn of(primitives: &'a [Primitive]) -> Self {
        let all = |parties: fn(&Primitive) -> &[Party]| {
            primitives.iter().enumerate().flat_map(move |(primitive, it)| {
                parties(it).iter().map(move |party| PartyOf { primitive, party })
            })
        };
        let mut tasks = Self { primitives, holders: Vec::new(), numbers: HashMap::new() };
        for hold in all(Primitive::holders) {
            let number = *tasks.numbers.entry(hold.party.who()).or_insert_with(|| {
                tasks.holders.push(Holder::default());
                tasks.holders.len() - 1
            });
            tasks.holders[number].holds.push(hold);
        }
        for wait in all(Primitive::waiters) {
            if let Some(number) = tasks.number_of(wait.party) {
                tasks.holders[number].waits.push(wait);
            }
        }
        tasks
    }

    pub(super) fn holds_of(&self, who: Who) -> &[PartyOf<'a>] {
        self.numbers.get(&who).map_or(&[], |&number| &self.holders[number].holds)
    }

    /// The index in `holders` of `party`'s task, if that holds anything.
    pub(super) fn number_of(&self, party: &Party) -> Option<usize> {
        self.numbers.get(&party.who()).copied()
    }
}
