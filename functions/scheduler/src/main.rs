// The duties' futures are nested more deeply than the compiler's usual limit.
#![recursion_limit = "256"]

use lambda_runtime::{LambdaEvent, service_fn};
use serde::de::IgnoredAny;
use wellhouse_service::Service;

#[tokio::main]
async fn main() -> Result<(), lambda_runtime::Error> {
    let service = &Service::for_function()?;
    let tick = |_: LambdaEvent<IgnoredAny>| async {
        let (duties, webhooks) = tokio::join!(wellhouse_scheduler::tick(service), service.deliver_events());
        duties.and(webhooks).map_err(|error| error.chain())
    };
    lambda_runtime::run(service_fn(tick)).await
}
