//! What has to happen because time passes, and not because anyone asked. Each duty is safe to run
//! twice or late, and none keeps another from running.

use wellhouse_model::Result;
use wellhouse_service::Service;
use wellhouse_service::metrics::{self, Metric};

pub async fn tick(service: &Service) -> Result<()> {
    let (
        silent_hosts,
        oldest_job,
        overtaken,
        backups,
        volumes,
        expiries,
        maintenance,
        bin,
        archives,
        shortlist,
    ) = tokio::join!(
        service.notice_silent_hosts(),
        service.rescue_overdue_jobs(),
        service.retry_overtaken_jobs(),
        service.tend_backups(chrono::Utc::now()),
        service.grow_volumes(),
        service.delete_expired_instances(chrono::Utc::now()),
        service.maintain_instances(chrono::Utc::now()),
        service.empty_recycle_bin(chrono::Utc::now()),
        service.failing_archives(),
        service.renew_shortlist(),
    );
    let duties = [
        silent_hosts.map(|count| metrics::record(&[(Metric::SilentHosts, count as f64)])),
        oldest_job.map(|age| metrics::record(&[(Metric::OldestJobSeconds, age.as_seconds_f64())])),
        archives.map(|count| metrics::record(&[(Metric::FailingArchives, count as f64)])),
        overtaken,
        backups,
        volumes,
        expiries,
        maintenance,
        bin,
        shortlist,
    ];
    let mut outcome = Ok(());
    for duty in duties {
        match duty {
            Ok(()) => {}
            Err(error) if outcome.is_err() => tracing::error!(error = error.chain(), "another duty failed"),
            Err(error) => outcome = Err(error),
        }
    }
    outcome
}
