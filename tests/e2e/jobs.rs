//! The stored job is the truth, whatever happens to messages, workers and the whole stack.

use aws_sdk_sqs::types::QueueAttributeName;
use serde_json::json;
use wellhouse_model::engine::DatastoreKind;
use wellhouse_model::flavor::Flavor;
use wellhouse_service::{Deployment, NewInstance, Service};

use crate::support::*;

pub async fn await_idle(stack: &Stack) {
    until("no job is open", async || stack.admin(&["job", "list"]).await.is_empty()).await;
}

#[tokio::test]
pub async fn a_create_that_was_accepted_survives_the_death_of_everything() {
    let mut stack = Stack::start().await;
    let api = stack.demo().await;
    let (older, _) = api.create(json!({"name": "older"})).await;
    Sql::app(&older)
        .await
        .run("CREATE TABLE kept (n INT); INSERT INTO kept SELECT seq FROM seq_1_to_1000")
        .await;

    // Each round dies at another point of the build.
    let mut ids = vec![text(&older["id"])];
    for delay_ms in [0, 40, 120, 250] {
        ids.push(stack.demo().await.start_creating(json!({})).await);
        tokio::time::sleep(std::time::Duration::from_millis(delay_ms)).await;
        stack.kill_everything().await;
        stack.up().await;
    }
    let api = stack.demo().await;
    for id in &ids {
        Sql::app(&api.await_status(id, "ACTIVE").await).await;
    }
    assert_eq!(Sql::app(&older).await.one::<u32>("SELECT SUM(n) FROM kept").await, 500_500);
    assert_eq!((api.names("instances").await.len(), api.usage().await), (5, (5, 5)));
    assert_eq!(stack.pids("server.pid").len(), 5);
    assert_eq!(stack.admin(&["host", "list"]).await[0]["addresses"], 5);
}

#[tokio::test]
async fn the_scheduler_sends_a_lost_message_again() {
    let stack = Stack::start().await;
    let api = stack.demo().await;
    let deployment = stack.deployment();
    let nobody_reads =
        deployment.aws.sqs().create_queue().queue_name("lost").send().await.unwrap().queue_url.unwrap();
    let service = Service::new(&Deployment { queue_url: nobody_reads, ..deployment });

    let session = service.session(api.token.as_ref().unwrap()).await.unwrap();
    let request = NewInstance::new(DatastoreKind::Mysql, Flavor::ALL[0], 1);
    let instance = service
        .create_instance(&session.caller(wellhouse_model::RequestId::random()).unwrap(), &request, None)
        .await;
    let instance = api.await_status(&instance.unwrap().id.to_string(), "ACTIVE").await;
    crate::root::log_in(&api, &instance).await;
}

#[tokio::test]
async fn doubled_and_late_messages_do_nothing_and_a_poisoned_one_is_set_aside() {
    let stack = Stack::start().await;
    let api = stack.demo().await;
    let (instance, path) = api.create(json!({})).await;
    let Deployment { aws, queue_url, .. } = stack.deployment();
    let sqs = aws.sqs();
    let send =
        async |body: &str| sqs.send_message().queue_url(&queue_url).message_body(body).send().await.unwrap();
    let waiting = async |url: &str| {
        let about = sqs.get_queue_attributes().queue_url(url).attribute_names(QueueAttributeName::All);
        let about = about.send().await.unwrap().attributes.unwrap();
        [
            QueueAttributeName::ApproximateNumberOfMessages,
            QueueAttributeName::ApproximateNumberOfMessagesNotVisible,
        ]
        .iter()
        .map(|name| about[name].parse::<u32>().unwrap())
        .sum::<u32>()
    };

    stack.signal_agent("az1", rustix::process::Signal::STOP);
    api.post(&format!("{path}/action"), json!({"restart": {}})).await.expect(202);
    let job = text(&stack.admin(&["job", "list"]).await[0]["id"]);
    send(&job).await;
    stack.signal_agent("az1", rustix::process::Signal::CONT);
    api.await_status(&path, "ACTIVE").await;
    let server = stack.server_pid(&instance);
    send(&job).await;
    send("not a job's id").await;

    let dead_letters =
        sqs.get_queue_url().queue_name("wellhouse-dead-letters").send().await.unwrap().queue_url.unwrap();
    until("the poison is set aside", async || {
        waiting(&dead_letters).await == 1 && waiting(&queue_url).await == 0
    })
    .await;
    assert_eq!(stack.server_pid(&instance), server);
    let log = std::fs::read_to_string(stack.node(&instance).join("server.log")).unwrap();
    assert_eq!(log.matches("ready for connections").count(), 2);
}
