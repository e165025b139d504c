use wellhouse_host_api::commands::Progress;
use wellhouse_model::instance::Instance;
use wellhouse_model::{InstanceId, Result};
use wellhouse_store::retry_contended;

use crate::workflow::Run;

impl Run<'_, InstanceId> {
    /// Takes a standby from wherever it is to eligible, if there is one.
    ///
    /// The standby catches up while the primary acknowledges alone. Then a term begins, and this is done once the
    /// standby has caught up within that too.
    pub(crate) async fn build_standby(&self) -> Result<Progress> {
        let instance = self.living_instance().await?.filter(|instance| instance.lasting_pair().is_some());
        // The end of a switch or of a restore books this again.
        let is_free = |instance: &Instance| {
            instance.switch().is_none() && instance.wanted_spec().data == instance.spec.data
        };
        let Some(seen) = instance.filter(|instance| is_free(instance)) else { return Ok(Progress::Done(())) };
        let progress = self.ensure_both(&seen).await?;
        if matches!(progress, Progress::Running)
            || seen.require_pair()?.term.is_some()
            || seen.wanted_spec().is_stopped
        {
            return Ok(progress);
        }
        retry_contended(|| async {
            let mut instance = self.instance().await?;
            if instance.generation != seen.generation {
                return Ok(());
            }
            instance.begin_term();
            self.control.store.save(&mut instance).await
        })
        .await?;
        Ok(Progress::Running)
    }
}
