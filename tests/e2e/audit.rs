//! `wellhouse admin check` finds each kind of damage.

use std::fs;

use serde_json::{Value, json};
use wellhouse_model::JobId;
use wellhouse_model::backup::Backup;
use wellhouse_store::{Owned, keys};

use crate::support::*;

#[tokio::test]
async fn the_check_passes_a_sound_stack_and_names_each_thing_that_is_wrong() {
    let stack = Stack::with(&["--hosts=2", "--log-lag=2"]).await;
    let (api, storage) = (Rds(stack.demo().await), Storage(stack.demo().await));
    let (instance, _) = api.launch(MARIADB, json!({})).await;
    api.await_restorable(&instance).await;
    Ledger::create(&instance).await;
    api.await_restorable(&instance).await;
    let backup = api.back_up(&instance, "first").await;
    let volume = storage.volume(json!({"size": 3, "availability_zone": "az1"})).await;
    crate::jobs::await_idle(&stack).await;
    assert_eq!(stack.admin(&["check"]).await, [] as [Value; 0]);

    let store = stack.store();
    let mut quota = store.get(keys::quota(api.project.parse().unwrap())).await.unwrap().unwrap();
    quota.used.instances += 1;
    store.save(&mut quota).await.unwrap();
    let mut all_allocations = store.all(keys::all_allocations()).await.unwrap();
    let ledger = all_allocations.iter_mut().find(|ledger| ledger.reserved.memory_mb > 0).unwrap();
    ledger.reserved.storage_gb -= 1;
    ledger.reserved.addresses.insert("192.0.2.1".parse().unwrap());
    store.save(ledger).await.unwrap();
    let mut waiting = store.all(Backup::of(quota.project)).await.unwrap().remove(0);
    waiting.readers.insert(JobId::random());
    store.save(&mut waiting).await.unwrap();
    let node = stack.node(&instance);
    fs::create_dir_all(stack.host("az1").join("spares").join(text(&instance["id"])).join("first")).unwrap();
    fs::rename(node.join("server/data"), node.join("elsewhere")).unwrap();
    signal(pid_in(&node.join("server.pid")).unwrap(), rustix::process::Signal::KILL);
    api.await_status(&text(&instance["id"]), "SHUTDOWN").await;
    let stranger = "00000000-0000-4000-8000-000000000001";
    fs::create_dir(stack.host("az1").join("nodes").join(stranger)).unwrap();
    fs::remove_file(stack.host("az1").join(format!("storage/{}/layers/1.qcow2", api.project))).unwrap();
    fs::remove_file(&stack.objects(&backup)[0]).unwrap();
    fs::remove_file(stack.objects("/logs/").last().unwrap()).unwrap();
    fs::write(stack.bucket().join("stray"), "").unwrap();
    stack.kill_agent("az2").await;

    let checked = stack.try_admin(&["check"]).await;
    let findings: Vec<Value> = serde_json::from_str(&checked.stdout).unwrap();
    let expected = [
        (backup.as_str(), "The bucket lacks its file"),
        ("stray", "No record accounts for it."),
        (&text(&instance["id"]), "The bucket lacks log file"),
        (stranger, "No record accounts for its data"),
        (Storage::id(&volume), "Its data is missing"),
        (&api.project, "Its quota counts 2 instances, and it has 1."),
        ("host", "It has 42 GB reserved, and needs 43."),
        ("host", "192.0.2.1 is reserved for nothing"),
        (&waiting.id.to_string(), "which is not running"),
        (&text(&instance["id"]), "Its server is not running on"),
        (&text(&instance["id"]), "Data that a restore left over"),
        ("host", "It was not checked."),
    ];
    for (subject, problem) in expected {
        let is_it = |found: &Value| {
            text(&found["subject"]).contains(subject) && text(&found["problem"]).contains(problem)
        };
        assert!(findings.iter().any(is_it), "{problem} is not in {findings:#?}");
    }
    checked.refused(&format!("The check found {} problem(s).", expected.len()));
}
