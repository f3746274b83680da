//! Three servers that divide the keys between them.

use redis::{Client, cmd};

use crate::server::Port;
use crate::{Server, wait_until};

const SLOTS: [(u16, u16); 3] = [(0, 5460), (5461, 10922), (10923, 16383)];

/// A running cluster of three primaries.
pub struct Cluster {
    /// The nodes, in the order of their slots.
    pub nodes: [Server; 3],
    bus_ports: Vec<Port>,
}

impl Cluster {
    /// Starts a cluster, and waits until every node serves its slots.
    pub fn start() -> Self {
        let bus_ports = SLOTS.map(|_| Port::reserve());
        let nodes = bus_ports.each_ref().map(start_node);
        for (n, (node, slots)) in nodes.iter().zip(SLOTS).enumerate() {
            node.query::<()>(cmd("CLUSTER").arg("SET-CONFIG-EPOCH").arg(n + 1));
            node.query::<()>(cmd("CLUSTER").arg("ADDSLOTSRANGE").arg(slots));
            for (earlier, bus) in nodes.iter().zip(&bus_ports).take(n) {
                meet(node, earlier, bus);
            }
        }
        let is_up = |node: &Server| {
            node.query::<String>(cmd("CLUSTER").arg("INFO")).contains("cluster_state:ok")
        };
        wait_until("the cluster is up", || nodes.iter().all(is_up));
        Self { nodes, bus_ports: bus_ports.into() }
    }

    /// A client for each primary.
    pub fn clients(&self) -> [Client; 3] {
        self.nodes.each_ref().map(Server::client)
    }

    /// Starts a replica of the primary at `index`, and waits until it could take over.
    pub fn add_replica(&mut self, index: usize) -> Server {
        let bus = Port::reserve();
        let replica = start_node(&bus);
        for (node, bus) in self.nodes.iter().zip(&self.bus_ports) {
            meet(&replica, node, bus);
        }
        self.bus_ports.push(bus);
        let id_of = |node: &Server| node.query::<String>(cmd("CLUSTER").arg("MYID"));
        let view_of = |node: &Server| node.query::<String>(cmd("CLUSTER").arg("NODES"));
        let primary = id_of(&self.nodes[index]);
        wait_until("the replica knows its primary", || view_of(&replica).contains(&primary));
        replica.query::<()>(cmd("CLUSTER").arg(("REPLICATE", &primary)));
        replica.wait_until_it_follows(&self.nodes[index]);

        let id = id_of(&replica);
        let knows_it = |node| {
            view_of(node).lines().any(|line| line.starts_with(&id) && line.contains(&primary))
        };
        wait_until("the primaries know the replica", || self.nodes.iter().all(knows_it));
        replica
    }

    /// The index of the node that holds `key`, as it is named on the server.
    pub fn node_of(&self, key: &str) -> usize {
        let slot: u16 = self.nodes[0].query(cmd("CLUSTER").arg("KEYSLOT").arg(key));
        SLOTS.iter().position(|&(_, last)| slot <= last).unwrap()
    }
}

fn start_node(bus: &Port) -> Server {
    let bus = bus.number.to_string();
    let options = [
        ["--cluster-enabled", "yes"],
        ["--cluster-port", &bus],
        // A replica takes over however long ago it heard from its primary.
        ["--cluster-replica-validity-factor", "0"],
        // And it stays with its primary, though others have no replica.
        ["--cluster-allow-replica-migration", "no"],
    ];
    Server::start_with(options.as_flattened())
}

fn meet(node: &Server, other: &Server, bus: &Port) {
    node.query(cmd("CLUSTER").arg(("MEET", "127.0.0.1", other.port(), bus.number)))
}
