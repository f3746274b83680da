//! The real subscriber, served on loopback, and a client that keeps what tokio-console would show.

use std::collections::BTreeMap;
use std::sync::{Mutex, Once, mpsc};
use std::time::{Duration, Instant};

use console_api::instrument::instrument_client::InstrumentClient;
use console_api::instrument::{InstrumentRequest, Update};
use console_api::{Field, Location, field};
use console_subscriber::{ConsoleLayer, Server};
use tonic::transport::server::TcpIncoming;
use tracing::Level;
use tracing::subscriber::NoSubscriber;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

const PATIENCE: Duration = Duration::from_secs(60);

/// A row of the console's list of resources, with its page.
#[derive(Clone, Debug, Default)]
pub struct Resource {
    pub name: String,
    pub location: Location,
    pub holders: u64,
    pub waiters: u64,
    pub is_dropped: bool,
    pub operations: Vec<Operation>,
}

#[derive(Clone, Debug, Default)]
pub struct Operation {
    resource: u64,
    task_span: Option<u64>,
    pub source: String,
    /// Its id, as tokio prints it.
    pub task: Option<String>,
    /// Whether each poll was ready.
    pub polls: Vec<bool>,
    pub is_dropped: bool,
}

/// Everything is known by its span's id.
struct Seen {
    resources: BTreeMap<u64, Resource>,
    operations: BTreeMap<u64, Operation>,
    tasks: BTreeMap<u64, String>,
}

static SEEN: Mutex<Seen> = Mutex::new(Seen {
    resources: BTreeMap::new(),
    operations: BTreeMap::new(),
    tasks: BTreeMap::new(),
});

/// Installs the subscriber for the whole process, and returns once the client is watching.
pub fn start() {
    static STARTED: Once = Once::new();
    STARTED.call_once(|| {
        let builder = ConsoleLayer::builder().publish_interval(Duration::from_millis(10));
        let (layer, server) = builder.build();
        // The filter that the console's documentation asks for.
        let filter =
            Targets::new().with_targets([("tokio", Level::TRACE), ("runtime", Level::TRACE)]);
        tracing_subscriber::registry().with(layer.with_filter(filter)).init();

        let (is_watching, watching) = mpsc::channel();
        std::thread::spawn(move || {
            let _unseen = tracing::subscriber::set_default(NoSubscriber::default());
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
            runtime.unwrap().block_on(serve_and_watch(server, is_watching));
        });
        watching.recv_timeout(PATIENCE).unwrap();
    });
}

async fn serve_and_watch(server: Server, is_watching: mpsc::Sender<()>) {
    let incoming = TcpIncoming::bind(([127, 0, 0, 1], 0).into()).unwrap();
    let address = incoming.local_addr().unwrap();
    let parts = server.into_parts();
    tokio::spawn(parts.aggregator.run());
    let router = tonic::transport::Server::builder().add_service(parts.instrument_server);
    tokio::spawn(router.serve_with_incoming(incoming));

    let mut client = InstrumentClient::connect(format!("http://{address}")).await.unwrap();
    let mut updates = client.watch_updates(InstrumentRequest {}).await.unwrap().into_inner();
    while let Some(update) = updates.message().await.unwrap() {
        SEEN.lock().unwrap().apply(update);
        _ = is_watching.send(());
    }
}

/// Waits until the resources that were made at `line` of the tests are as `expected`.
pub async fn until(line: u32, expected: impl Fn(&[Resource]) -> bool) -> Vec<Resource> {
    let began = Instant::now();
    loop {
        let resources = SEEN.lock().unwrap().made_at(line);
        if expected(&resources) {
            return resources;
        }
        assert!(began.elapsed() < PATIENCE, "line {line} shows as {resources:#?}");
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
}

impl Seen {
    fn made_at(&self, line: u32) -> Vec<Resource> {
        let is_ours = |it: &Location| it.file() == "resources.rs" && it.line() == line;
        let made = self.resources.iter().filter(|(_, resource)| is_ours(&resource.location));
        made.map(|(&id, it)| Resource { operations: self.operations_of(id), ..it.clone() })
            .collect()
    }

    fn operations_of(&self, resource: u64) -> Vec<Operation> {
        let task_of = |it: &Operation| self.tasks.get(&it.task_span?).cloned();
        let operations = self.operations.values().filter(|it| it.resource == resource);
        operations.map(|it| Operation { task: task_of(it), ..it.clone() }).collect()
    }

    fn apply(&mut self, update: Update) {
        for task in update.task_update.unwrap_or_default().new_tasks {
            if let Some(id) = number(&task.fields, "task.id") {
                self.tasks.insert(task.id.unwrap().id, id.to_string());
            }
        }

        let resources = update.resource_update.unwrap_or_default();
        for new in resources.new_resources {
            let resource = self.resources.entry(new.id.unwrap().id).or_default();
            resource.name = new.concrete_type;
            resource.location = new.location.unwrap_or_default();
        }
        for (id, stats) in resources.stats_update {
            let fields: Vec<_> = stats.attributes.into_iter().filter_map(|it| it.field).collect();
            let resource = self.resources.entry(id).or_default();
            resource.holders = number(&fields, "holders").unwrap_or(0);
            resource.waiters = number(&fields, "waiters").unwrap_or(0);
            resource.is_dropped = stats.dropped_at.is_some();
        }
        for poll in resources.new_poll_ops {
            let operation = self.operations.entry(poll.async_op_id.unwrap().id).or_default();
            operation.polls.push(poll.is_ready);
        }

        let operations = update.async_op_update.unwrap_or_default();
        for new in operations.new_async_ops {
            let operation = self.operations.entry(new.id.unwrap().id).or_default();
            operation.resource = new.resource_id.unwrap().id;
            operation.source = new.source;
        }
        for (id, stats) in operations.stats_update {
            let operation = self.operations.entry(id).or_default();
            operation.task_span = stats.task_id.map(|task| task.id);
            operation.is_dropped = stats.dropped_at.is_some();
        }
    }
}

fn number(fields: &[Field], name: &str) -> Option<u64> {
    let name = Some(field::Name::StrName(name.into()));
    match fields.iter().find(|field| field.name == name)?.value {
        Some(field::Value::U64Val(number)) => Some(number),
        _ => None,
    }
}
