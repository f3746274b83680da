//! `Phaser` against a plain model.

use aqs::{Phaser, PhaserError};
use proptest::prelude::*;

use super::real::{described, driven};
use super::reference::{Rules, Waits};
use super::{assert_follows, show};
use crate::harness::SLOTS;

#[derive(Clone, Copy, Debug)]
enum Wait {
    Arrive,
    Outlast(u32),
}

#[derive(Clone, Copy, Debug)]
enum Action {
    Register(usize),
    Arrive,
    Deregister,
    Terminate,
}

type Outcome = Result<u32, PhaserError>;

#[derive(Clone, Default)]
struct Phases {
    phase: u32,
    parties: usize,
    /// The arrivals that did not wait, and so cannot be taken back.
    gone_on: usize,
    is_party: [bool; SLOTS],
    is_terminated: bool,
}

impl Phases {
    fn arrived(&self, waits: &Waits) -> usize {
        self.gone_on + waits.queue.iter().filter(|&&slot| self.is_party[slot]).count()
    }

    fn live(&self) -> Outcome {
        if self.is_terminated { Err(PhaserError::Terminated) } else { Ok(self.phase) }
    }

    fn party_step(&mut self, waits: &mut Waits, step: impl Fn(&mut Self, &mut Waits)) -> Outcome {
        let phase = self.live()?;
        if self.parties == 0 {
            return Err(PhaserError::NoParties);
        }
        step(self, waits);
        if self.arrived(waits) == self.parties {
            (self.phase, self.gone_on) = (phase + 1, 0);
            waits.finish_all(self.live());
        }
        Ok(phase)
    }

    fn register(&mut self, parties: usize) -> Outcome {
        let phase = self.live()?;
        if self.parties + parties > Phaser::MAX_PARTIES {
            return Err(PhaserError::TooManyParties);
        }
        self.parties += parties;
        Ok(phase)
    }
}

impl Rules for Phases {
    type Wait = Wait;
    type Action = Action;

    fn arrive(&mut self, waits: &mut Waits, slot: usize, wait: Wait) {
        self.is_party[slot] = matches!(wait, Wait::Arrive);
        let queued = match wait {
            Wait::Arrive => self.party_step(waits, |_, waits| waits.queue.push(slot)),
            Wait::Outlast(phase) if phase == self.phase => {
                self.live().inspect(|_| waits.queue.push(slot))
            }
            Wait::Outlast(_) => return waits.finish(slot, Outcome::Ok(self.phase)),
        };
        if queued.is_err() {
            waits.finish(slot, queued);
        }
    }

    fn act(&mut self, waits: &mut Waits, action: Action) -> String {
        let result = match action {
            Action::Register(parties) => self.register(parties),
            Action::Arrive => self.party_step(waits, |this, _| this.gone_on += 1),
            Action::Deregister => self.party_step(waits, |this, _| this.parties -= 1),
            Action::Terminate => {
                self.is_terminated = true;
                waits.finish_all(self.live());
                Ok(self.phase)
            }
        };
        show((result, self.phase, self.parties, self.arrived(waits), self.is_terminated))
    }
}

#[test]
fn the_phaser_follows_its_reference() {
    for parties in [0, 2, 4] {
        let waits = prop_oneof![2 => Just(Wait::Arrive), 1 => (0..4u32).prop_map(Wait::Outlast)];
        let actions = prop_oneof![
            10 => (0..3usize).prop_map(Action::Register),
            1 => Just(Action::Register(Phaser::MAX_PARTIES - 1)),
            10 => Just(Action::Arrive),
            10 => Just(Action::Deregister),
            1 => Just(Action::Terminate),
        ];
        assert_follows(Phases { parties, ..Phases::default() }, waits, actions, || {
            driven(
                Phaser::new(parties),
                |phaser, wait, signal| {
                    described(async move {
                        let wait = match wait {
                            Wait::Arrive => phaser.arrive_and_wait(),
                            Wait::Outlast(phase) => phaser.wait_for_advance(phase),
                        };
                        aqs::Wait::until(wait, signal).await
                    })
                },
                |it, action| {
                    let result = match action {
                        Action::Register(parties) => it.register_many(parties),
                        Action::Arrive => it.arrive(),
                        Action::Deregister => it.arrive_and_deregister(),
                        Action::Terminate => {
                            it.terminate();
                            Ok(it.phase())
                        }
                    };
                    show((result, it.phase(), it.parties(), it.arrived(), it.is_terminated()))
                },
            )
        });
    }
}
