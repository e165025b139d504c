use std::collections::HashMap;
use std::hash::Hash;
use std::sync::{Arc, Mutex, PoisonError, Weak};

use tokio::sync::{AcquireError, OwnedSemaphorePermit, Semaphore};

/// A semaphore for each key, kept only while somebody holds it or waits for it.
pub struct KeyedSemaphore<Key> {
    permits: usize,
    in_use: Mutex<HashMap<Key, Weak<Semaphore>>>,
}

impl<Key: Eq + Hash> KeyedSemaphore<Key> {
    pub fn new(permits: usize) -> Self {
        Self { permits, in_use: Mutex::default() }
    }

    pub async fn acquire(&self, key: Key) -> Result<OwnedSemaphorePermit, AcquireError> {
        self.of(key).acquire_owned().await
    }

    fn of(&self, key: Key) -> Arc<Semaphore> {
        let mut in_use = self.in_use.lock().unwrap_or_else(PoisonError::into_inner);
        in_use.retain(|_, semaphore| semaphore.strong_count() > 0);
        let semaphore = in_use.get(&key).and_then(Weak::upgrade);
        let semaphore = semaphore.unwrap_or_else(|| Arc::new(Semaphore::new(self.permits)));
        in_use.insert(key, Arc::downgrade(&semaphore));
        semaphore
    }
}
