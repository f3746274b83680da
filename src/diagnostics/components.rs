//! The cycles of a graph. Nothing here recurses, since a chain of waits may be of any length.

use std::vec;
use std::vec::Vec;

/// The strongly connected components of more than one node, by Kosaraju's two searches. `edges`
/// lists each node's successors.
pub(super) fn cycles(edges: &[Vec<usize>]) -> Vec<Vec<usize>> {
    let mut reversed = vec![Vec::new(); edges.len()];
    for (from, successors) in edges.iter().enumerate() {
        successors.iter().for_each(|&to| reversed[to].push(from));
    }
    let mut is_seen = vec![false; edges.len()];
    let finished: Vec<_> =
        (0..edges.len()).flat_map(|root| postorder(edges, root, &mut is_seen)).collect();

    is_seen.fill(false);
    let components = finished.iter().rev().map(|&root| postorder(&reversed, root, &mut is_seen));
    components.filter(|component| component.len() > 1).collect()
}

/// The unseen nodes that `root` reaches, each after those that it led to.
fn postorder(edges: &[Vec<usize>], root: usize, is_seen: &mut [bool]) -> Vec<usize> {
    let mut path = Vec::new();
    let mut finished = Vec::new();
    let mut visit = |node: usize, path: &mut Vec<_>| {
        if !core::mem::replace(&mut is_seen[node], true) {
            path.push((node, edges[node].iter()));
        }
    };
    visit(root, &mut path);
    while let Some((node, successors)) = path.last_mut() {
        match successors.next() {
            Some(&next) => visit(next, &mut path),
            None => {
                finished.push(*node);
                path.pop();
            }
        }
    }
    finished
}
