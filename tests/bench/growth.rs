//! What DynamoDB is asked for as the fleet and a project's history grow. All but one host and one backup are records
//! with nothing behind them.

use std::collections::BTreeMap;

use serde_json::json;

use crate::support::*;
use crate::{Figure, Target};

/// What one partition serves.
const READ_UNITS_A_SECOND: f64 = 3000.0;

pub async fn fleet() -> Vec<Figure> {
    let plane = ControlPlane::start(&["--host-timeout=600"]).await;
    let (api, mut reads) = (plane.stack.demo().await, Vec::new());
    plane.stack.kill_agent("az1").await;
    for hosts in [10, 1000] {
        plane.simulate_hosts(hosts).await;
        plane.service.renew_shortlist().await.unwrap();
        let (calls, mut units) =
            (plane.calls_of(api.start_creating(json!({}))).await, BTreeMap::<_, usize>::new());
        for (partition, read) in calls.iter().flat_map(|call| &call.read_units) {
            *units.entry(partition).or_default() += read;
        }
        reads.push((calls.iter().map(|call| call.items).sum::<usize>(), units.into_values().max().unwrap()));
    }
    let [(few, _), (many, units)] = reads[..] else { unreachable!() };
    vec![
        Figure::ratio(
            format!("Items that a create reads among 1,000 hosts ({many}), beside among 10 ({few})"),
            many as f64 / few as f64,
            1.0,
        ),
        Figure {
            name: format!("Creates a second that its busiest partition allows ({units} read units each)"),
            measured: READ_UNITS_A_SECOND / units as f64,
            target: Target::AtLeast(100.0),
            unit: "",
        },
    ]
}

pub async fn history() -> Vec<Figure> {
    let (plane, api, instance) = ControlPlane::with_one_backup().await;
    let few = plane.reads_about_backups(&api, &instance, 3).await;
    let many = plane.reads_about_backups(&api, &instance, 297).await;
    let figure = |((what, few), (_, many))| {
        Figure::ratio(
            format!("Items read for {what} among 3,000 backups ({many}), beside among 30 ({few})"),
            many as f64 / few as f64,
            1.0,
        )
    };
    few.into_iter().zip(many).map(figure).collect()
}
