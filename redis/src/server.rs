//! One call: whether it is needed, and what its outcome means for each question.

use std::num::NonZeroUsize;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use crate::bucket::Scale;
use crate::connection::{CallPermit, Connection, Deployment};
use crate::counts::Counters;
use crate::memory::{Memories, Memory, REST, Sighting};
use crate::now;
use crate::question::{Answer, Failure, Question};
use crate::script::{Argument, Reply};

/// The server, and all that this process knows about it.
pub(crate) struct Server {
    pub(crate) connection: Connection,
    /// What goes before each key. It holds the length of the limiter's name, so no two pairs of a
    /// name and a key give the same bytes.
    prefix: String,
    pub(crate) memories: Memories,
    /// Set once an HTTP layer uses the limiter, since its quota headers come from the memories.
    pub(crate) remembers_every_key: AtomicBool,
    pub(crate) counters: Arc<Counters>,
}

impl Server {
    pub(crate) fn new(
        deployment: Arc<dyn Deployment>,
        name: &str,
        timeout: Duration,
        max_keys: NonZeroUsize,
    ) -> Self {
        let counters = Arc::new(Counters::new(name));
        Self {
            connection: Connection::new(deployment, timeout, Arc::clone(&counters)),
            prefix: format!("aqs:{}:{name}:", name.len()),
            memories: Memories::new(max_keys),
            remembers_every_key: AtomicBool::new(false),
            counters,
        }
    }

    /// The server's name for `key`.
    pub(crate) fn stored(&self, key: &[u8]) -> Vec<u8> {
        [self.prefix.as_bytes(), key].concat()
    }

    /// The key that the server names `stored`.
    pub(crate) fn key_in<'a>(&self, stored: &'a [u8]) -> &'a [u8] {
        &stored[self.prefix.len()..]
    }

    /// Answers each question, in their order. It makes a call unless the key's memory answers them
    /// all. Only the first question may be a reset.
    pub(crate) async fn answer(
        &self,
        turn: CallPermit,
        stored: &[u8],
        scale: Scale,
        questions: &[Question],
    ) -> Vec<Answer> {
        let key = self.key_in(stored);
        let start = now();
        let previous = self.memories.recall(key).recent(start);
        let recalled = questions.iter().map(|question| match *question {
            Question::Take(request) => previous.answer(scale, request, start),
            Question::Count | Question::Reset => None,
        });
        if let Some(answers) = recalled.collect() {
            return answers;
        }

        let requests = questions.iter().filter_map(|question| match *question {
            Question::Take(request) => Some(request),
            Question::Count | Question::Reset => None,
        });
        let mut argument = Argument::new(scale, requests);
        if let [Question::Reset, ..] = questions {
            argument.set_reset();
        }
        self.counters.count_call();
        match self.connection.call(turn, stored, scale, argument).await {
            Ok(reply) => {
                self.counters.count_reply(reply.timing.round_trip());
                self.read(key, scale, questions, &reply, previous)
            }
            Err(failure) => {
                if failure == Failure::Rejected {
                    let rests_until = Some(now() + REST);
                    self.memories.remember(key, Memory { rests_until, ..previous });
                }
                vec![Answer::Failed(failure); questions.len()]
            }
        }
    }

    /// Works out what the script did for each question, and remembers the bucket.
    fn read(
        &self,
        key: &[u8],
        scale: Scale,
        questions: &[Question],
        reply: &Reply,
        previous: Memory,
    ) -> Vec<Answer> {
        let mut debt = reply.debt;
        let answer = |question: &Question| match *question {
            Question::Take(request) => match scale.take(&mut debt, request) {
                Ok(Duration::ZERO) => Answer::Granted,
                Ok(wait) => Answer::Booked { due: reply.timing.received + wait },
                Err(wait) => Answer::Refused { retry_after: wait.min(reply.full_in) },
            },
            Question::Count => Answer::Counted { tokens: scale.available(debt) },
            Question::Reset => Answer::Granted,
        };
        let answers: Vec<_> = questions.iter().map(answer).collect();

        // Keys that are far from their limit would only push out those whose refusals save calls.
        let had_to_wait =
            |it: &Answer| matches!(it, Answer::Booked { .. } | Answer::Refused { .. });
        let is_near_limit = debt * 2 > scale.capacity() || answers.iter().any(had_to_wait);
        let is_known = previous.sighting.is_some() || previous.has_failed();
        if is_near_limit || is_known || self.remembers_every_key.load(Relaxed) {
            let sighting = Some(Sighting::new(scale, debt, reply, previous.sighting));
            self.memories.remember(key, Memory { sighting, rests_until: None });
        }
        answers
    }
}
