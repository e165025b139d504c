use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use wellhouse_model::{Context, ProjectId, Result};

use crate::keyed_semaphore::KeyedSemaphore;

/// Limits how much of some heavy work a host does at once. No project can have all the turns, or a place in the queue
/// for more than its share, so none keeps another waiting for long.
pub struct Turns {
    host: Arc<Semaphore>,
    projects: KeyedSemaphore<ProjectId>,
}

/// A turn, which ends when this is dropped.
pub struct Turn(#[allow(dead_code, reason = "they are only held")] [OwnedSemaphorePermit; 2]);

impl Turns {
    pub fn new(host: usize, each_project: usize) -> Self {
        Self { host: Arc::new(Semaphore::new(host)), projects: KeyedSemaphore::new(each_project) }
    }

    pub async fn take(&self, project: ProjectId) -> Result<Turn> {
        let own = self.projects.acquire(project).await.or_internal("wait for a turn")?;
        Ok(Turn([own, self.host.clone().acquire_owned().await.or_internal("wait for a turn")?]))
    }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;

    use super::*;

    #[test]
    fn a_project_with_a_long_queue_leaves_a_turn_to_the_others() {
        let (turns, [busy, other, third]) = (Turns::new(3, 2), [(); 3].map(|()| ProjectId::random()));
        let mut held =
            Vec::from_iter([busy, busy].map(|project| turns.take(project).now_or_never().unwrap()));
        let mut waiting = Box::pin(turns.take(busy));
        assert!((&mut waiting).now_or_never().is_none());
        held.push(turns.take(other).now_or_never().unwrap());
        assert!(turns.take(third).now_or_never().is_none());
        drop(held.remove(0));
        assert!(waiting.now_or_never().is_some());
    }
}
