//! Lets the callers of one key share their calls to the server.
//!
//! A key that has callers has a *line*, and a task that serves it. Callers who come while a call is
//! in flight share the next call. A caller only waits for its answer, so one that is dropped or
//! never polled again holds up nobody.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_channel::oneshot;

use crate::background::{sleep, spawn};
use crate::bucket::Scale;
use crate::connection::CallPermit;
use crate::question::{Answer, Failure, Question};
use crate::server::Server;
use crate::{lock, now};

/// The server does nothing else while a script runs, so one call must stay short.
const MAX_BATCH: usize = 4096;

/// The least time between two calls of a line that are in flight together.
const SHORTEST_SPACING: Duration = Duration::from_millis(1);

/// The room for lines that is kept after a surge of keys.
const KEPT_CAPACITY: usize = 1024;

pub(crate) struct Lines {
    pub(crate) server: Server,
    /// The callers of each line whose questions have not been sent, oldest first.
    by_key: Mutex<HashMap<Box<[u8]>, VecDeque<Caller>>>,
}

struct Caller {
    scale: Scale,
    question: Question,
    asked_at: Duration,
    answer: oneshot::Sender<Answer>,
}

/// A task's hold on its entry in [`Lines`].
struct Line {
    lines: Arc<Lines>,
    /// The server's name for the key.
    stored: Vec<u8>,
    is_closed: bool,
}

impl Lines {
    pub(crate) fn new(server: Server) -> Self {
        Self { server, by_key: Mutex::default() }
    }

    /// Gets the server's answer. The time since `asked_at` counts against a request's longest wait.
    pub(crate) async fn ask(
        self: &Arc<Self>,
        key: &[u8],
        scale: Scale,
        question: Question,
        asked_at: Duration,
    ) -> Answer {
        let (sender, receiver) = oneshot::channel();
        match self.join(key, Caller { scale, question, asked_at, answer: sender }) {
            Ok(()) => receiver.await.unwrap_or(Answer::Failed(Failure::Lost)),
            Err(failure) => Answer::Failed(failure),
        }
    }

    fn join(self: &Arc<Self>, key: &[u8], caller: Caller) -> Result<(), Failure> {
        if let Some(callers) = lock(&self.by_key).get_mut(key) {
            callers.push_back(caller);
            return Ok(());
        }
        let stored = self.server.stored(key);
        if self.server.connection.down_since(&stored).is_some() {
            return Err(Failure::Down);
        }
        match lock(&self.by_key).entry(key.into()) {
            Entry::Occupied(mut line) => {
                line.get_mut().push_back(caller);
                return Ok(());
            }
            Entry::Vacant(place) => place.insert(VecDeque::from([caller])),
        };
        spawn(Line { lines: Arc::clone(self), stored, is_closed: false }.serve());
        Ok(())
    }

    async fn answer(&self, turn: Option<CallPermit>, stored: &[u8], batch: Vec<Caller>) {
        let Some(&Caller { scale, .. }) = batch.first() else { return };
        let answers = match turn {
            Some(turn) => {
                let now = now();
                let left = |caller: &Caller| caller.question.after(now - caller.asked_at);
                let questions = Vec::from_iter(batch.iter().map(left));
                self.server.answer(turn, stored, scale, &questions).await
            }
            None => vec![Answer::Failed(Failure::Down); batch.len()],
        };
        for (caller, answer) in batch.into_iter().zip(answers) {
            let _ = caller.answer.send(answer);
        }
    }
}

impl Line {
    async fn serve(mut self) {
        while !self.close_if_empty() {
            let turn = self.lines.server.connection.turn(&self.stored).await;
            let batch = self.next_batch();
            match spacing(turn.as_ref(), &batch) {
                None => self.lines.answer(turn, &self.stored, batch).await,
                Some(spacing) => {
                    let lines = Arc::clone(&self.lines);
                    let stored = self.stored.clone();
                    spawn(async move { lines.answer(turn, &stored, batch).await });
                    sleep(spacing).await;
                }
            }
        }
    }

    fn key(&self) -> &[u8] {
        self.lines.server.key_in(&self.stored)
    }

    fn close_if_empty(&mut self) -> bool {
        let mut by_key = lock(&self.lines.by_key);
        self.is_closed = by_key[self.key()].is_empty();
        if self.is_closed {
            by_key.remove(self.key());
            if by_key.len() < by_key.capacity() / 8 {
                let room = KEPT_CAPACITY.max(by_key.len() * 2);
                by_key.shrink_to(room);
            }
        }
        self.is_closed
    }

    /// Takes the oldest callers that can share a call. Those who have left pay nothing.
    fn next_batch(&self) -> Vec<Caller> {
        let mut by_key = lock(&self.lines.by_key);
        let callers = by_key.get_mut(self.key()).expect("an open line has an entry");
        let scale = callers[0].scale;
        let can_join = |it: &&Caller| it.scale == scale && !matches!(it.question, Question::Reset);
        let len = 1 + callers.iter().take(MAX_BATCH).skip(1).take_while(can_join).count();
        let mut batch = Vec::from_iter(callers.drain(..len));
        drop(by_key);
        batch.retain(|caller| !caller.answer.is_canceled());
        batch
    }
}

/// A caller's waker may panic on the line's task. The line must not outlive that task.
impl Drop for Line {
    fn drop(&mut self) {
        if !self.is_closed {
            let _callers = lock(&self.lines.by_key).remove(self.key());
        }
    }
}

/// How soon to send the next call, if waiting for this one's reply would waste tokens. A call gets
/// at most one burst, so a small bucket on a distant server would overflow between calls.
fn spacing(turn: Option<&CallPermit>, batch: &[Caller]) -> Option<Duration> {
    let spacing = SHORTEST_SPACING.max(batch.first()?.scale.fill_time() / 2);
    (turn?.shortest_round_trip() > spacing).then_some(spacing)
}
