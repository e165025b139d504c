use reqwest::Method;
use serde_json::{Value, json};

use super::{Sender, assert_holds};
use crate::support::*;

pub async fn check(sender: &Sender) {
    let pairs = || json!({text(&sender.word()): sender.prose()});
    for (root, prefix) in [("/v1/{project}", "display_"), ("/volume/v3/{project}", "")] {
        let labels = || json!({format!("{prefix}name"): sender.prose(), format!("{prefix}description"): sender.prose(), "metadata": pairs()});
        let mut origin = ("size", sender.pick(1..4));
        for kind in ["volume", "snapshot"] {
            let (mut sent, list) = (json!({kind: labels()}), format!("{root}/{kind}s"));
            sent[kind][origin.0] = origin.1;
            let (id, one) = (
                sender.send(Method::POST, &list, &[], &sent).await[kind]["id"].take(),
                format!("{list}/{{id}}"),
            );
            until("it is made", async || sender.read(&one, &[&id]).await[kind]["status"] == "available")
                .await;
            assert_holds(&sender.read(&one, &[&id]).await, &sent);
            let metadata = format!("{one}/metadata");
            for (method, path, sent) in [
                (Method::PUT, &one, json!({kind: labels()})),
                (Method::PUT, &metadata, json!({"metadata": pairs()})),
                (Method::POST, &metadata, json!({"metadata": pairs()})),
            ] {
                sender.send(method, path, &[&id], &sent).await;
                assert_holds(&sender.read(path, &[&id]).await, &sent);
            }
            origin = ("volume_id", id);
        }

        // Types belong to no project, so their names must differ between the rounds.
        let kind = || json!({"volume_type": {"name": sender.word(), "description": sender.prose()}});
        let (sent, one) = (kind(), format!("{root}/types/{{id}}"));
        let id: Value =
            sender.send(Method::POST, &format!("{root}/types"), &[], &sent).await["volume_type"]["id"].take();
        assert_holds(&sender.read(&one, &[&id]).await, &sent);
        for (method, path, sent) in [
            (Method::PUT, one.clone(), kind()),
            (Method::POST, one + "/extra_specs", json!({"extra_specs": pairs()})),
        ] {
            sender.send(method, &path, &[&id], &sent).await;
            assert_holds(&sender.read(&path, &[&id]).await, &sent);
        }
    }
}
