//! Some [notes](mod@super::notes), and blank ones so that only a burst of new notes allocates.

use std::boxed::Box;
use std::vec::Vec;

use super::Note;

const BLANKS: usize = 16;

pub(super) struct Shelf {
    /// In the order of their primitives' numbers, so a new note tends to go at the end.
    notes: Vec<(u64, Box<Note>)>,
    #[expect(clippy::vec_box, reason = "each box is to be used again")]
    blanks: Vec<Box<Note>>,
}

impl Shelf {
    pub(super) const EMPTY: Self = Self { notes: Vec::new(), blanks: Vec::new() };

    pub(super) fn stock(&mut self) {
        self.notes.reserve(4 * BLANKS);
        self.blanks.resize_with(BLANKS, Note::blank);
    }

    pub(super) fn notes(&self) -> &[(u64, Box<Note>)] {
        &self.notes
    }

    pub(super) fn get(&self, id: u64) -> Option<&Note> {
        self.find(id).ok().map(|index| &*self.notes[index].1)
    }

    /// Also says whether the note is new.
    pub(super) fn get_or_insert(&mut self, id: u64) -> (&mut Note, bool) {
        let found = self.find(id);
        let index = found.unwrap_or_else(|index| {
            self.notes.insert(index, (id, self.blanks.pop().unwrap_or_else(Note::blank)));
            index
        });
        (&mut self.notes[index].1, found.is_err())
    }

    pub(super) fn retain(&mut self, mut is_kept: impl FnMut(u64, &Note) -> bool) {
        let mut kept = 0;
        for index in 0..self.notes.len() {
            if is_kept(self.notes[index].0, &self.notes[index].1) {
                self.notes.swap(kept, index);
                kept += 1;
            }
        }
        let room = BLANKS.saturating_sub(self.blanks.len());
        for (_, mut note) in self.notes.drain(kept..).take(room) {
            note.erase();
            self.blanks.push(note);
        }
        self.notes.shrink_to((4 * kept).max(4 * BLANKS));
    }

    fn find(&self, id: u64) -> Result<usize, usize> {
        self.notes.binary_search_by_key(&id, |&(id, _)| id)
    }
}
