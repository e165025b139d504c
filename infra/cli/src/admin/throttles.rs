use wellhouse_model::flavor::Flavor;
use wellhouse_service::Service;

use wellhouse_client::table::{Row, row};

#[derive(clap::Subcommand)]
pub(super) enum ThrottleCommand {
    /// List each flavor's limits, as the settings have them. 0 means none
    List,
    /// Give those limits to the instances that have others. No server restarts
    Apply {
        /// Send them to every instance, even those of release 0.1, which have no limits
        #[arg(long)]
        older: bool,
    },
}

impl ThrottleCommand {
    pub(super) async fn run(self, service: &Service) -> anyhow::Result<Vec<Row>> {
        let Self::Apply { older } = self else {
            return Ok(Flavor::ALL.map(|flavor| flavor_row(service, flavor)).into());
        };
        let (mut rows, mut refusals) = (Vec::new(), Vec::new());
        for (instance, outcome) in service.apply_throttles(older).await? {
            match outcome {
                Ok(()) => rows.push(row!["changed" => instance]),
                Err(error) => refusals.push(error.chain()),
            }
        }
        let (changed, left) = (rows.len(), refusals.len());
        anyhow::ensure!(
            left == 0,
            "Changed {changed}, and left {left} for another run. {}",
            refusals.join(" ")
        );
        Ok(rows)
    }
}

fn flavor_row(service: &Service, flavor: Flavor) -> Row {
    let throttle = service.settings.throttle_of(flavor);
    row![
        "flavor" => flavor.id,
        "disk_iops" => throttle.disk_iops,
        "disk_mb_per_second" => throttle.disk_mb_per_second,
        "network_mbit_per_second" => throttle.network_mbit_per_second,
    ]
}
