//! Stand in for Lambda's SQS trigger and for EventBridge's schedule.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use aws_lambda_events::sqs::{SqsEvent, SqsMessage};
use aws_sdk_sqs::Client;
use aws_sdk_sqs::types::Message;
use tokio::sync::Semaphore;
use tokio::task::JoinSet;
use tokio::time::sleep;
use wellhouse_service::Deployment;

use crate::Functions;
use crate::table::Lease;

const MOST_INVOCATIONS: usize = 64;
/// A real deployment ticks each minute. Here a tick costs nothing, and people are watching.
const TICK: Duration = Duration::from_secs(1);
/// An agent that is out of touch tries again every 5 s.
const TIME_TO_REPORT: Duration = Duration::from_secs(10);

/// While the table takes no writes, no heartbeat counts. So with a `lease`, the scheduler gives hosts time to report.
pub async fn run_clock(functions: &Functions, lease: Option<&Lease>) -> Infallible {
    let may_run = async || match lease {
        Some(lease) => lease.held_for().await > TIME_TO_REPORT,
        None => true,
    };
    let duties = repeat(|| async { if may_run().await { functions.tick().await } else { Ok(()) } });
    let webhooks =
        repeat(|| async { if may_run().await { functions.deliver_events().await } else { Ok(()) } });
    tokio::join!(duties, webhooks).0
}

async fn repeat<F: Future<Output = anyhow::Result<()>>>(duty: impl Fn() -> F) -> Infallible {
    loop {
        if let Err(error) = duty().await {
            tracing::warn!(error = format!("{error:#}"), "the scheduler failed");
        }
        sleep(TICK).await;
    }
}

pub async fn poll_queue(deployment: &Deployment, functions: &Functions) -> Infallible {
    let (client, url) = (deployment.aws.sqs(), &deployment.queue_url);
    let (turns, mut invocations) = (Arc::new(Semaphore::new(MOST_INVOCATIONS)), JoinSet::new());
    loop {
        let turn = turns.clone().acquire_owned().await;
        // The wait is shorter than the client's timeout.
        let received =
            client.receive_message().queue_url(url).max_number_of_messages(10).wait_time_seconds(3);
        match received.send().await.map(|reply| reply.messages.unwrap_or_default()) {
            Ok(messages) if messages.is_empty() => {}
            Ok(messages) => {
                let delivery = deliver(client.clone(), url.clone(), functions.clone(), messages);
                invocations.spawn(async move {
                    if let Err(error) = delivery.await {
                        tracing::warn!(error = format!("{error:#}"), "messages could not be delivered");
                    }
                    drop(turn);
                });
            }
            Err(error) => {
                tracing::warn!(
                    error = format!("{:#}", anyhow::Error::from(error)),
                    "the queue cannot be read"
                );
                sleep(Duration::from_secs(1)).await;
            }
        }
        while invocations.try_join_next().is_some() {}
    }
}

async fn deliver(
    client: Client,
    url: String,
    functions: Functions,
    messages: Vec<Message>,
) -> anyhow::Result<()> {
    let mut event = SqsEvent::default();
    event.records.extend(messages.iter().map(|message| {
        let mut record = SqsMessage::default();
        (record.message_id, record.body) = (message.message_id.clone(), message.body.clone());
        record
    }));
    let failures = functions.work(event).await?.batch_item_failures;
    for Message { message_id, receipt_handle, .. } in messages {
        if failures.iter().any(|failure| Some(&failure.item_identifier) == message_id.as_ref()) {
            let again = client.change_message_visibility().queue_url(&url).visibility_timeout(1);
            again.set_receipt_handle(receipt_handle).send().await?;
        } else {
            client.delete_message().queue_url(&url).set_receipt_handle(receipt_handle).send().await?;
        }
    }
    Ok(())
}
