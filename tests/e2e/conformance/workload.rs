use serde_json::Value;

use crate::support::*;

pub async fn it_tells_what_is_slow_and_who_blocks_whom(engine: Engine) {
    let stack = Stack::having(&[engine], &[]).await;
    let (api, terminal) = (Rds(stack.demo().await), Terminal::on(&stack));
    let (instance, _) = api.launch(engine, Rds::without_policy()).await;
    let mut holder = Ledger::create(&instance).await;
    let sleep = if engine.speaks_mysql() { "SLEEP" } else { "pg_sleep" };
    for seconds in ["0.4", "0.5", "1.1"] {
        holder.run(&format!("SELECT {sleep}({seconds}), 'a value'")).await;
    }
    holder.append().await;
    let top = terminal.json("db top --limit 50").await;
    let totals = top["statements"]
        .as_array()
        .unwrap()
        .iter()
        .find(|totals| text(&totals["statement"]).contains(sleep));
    let totals = totals.unwrap_or_else(|| panic!("{top}"));
    assert!(
        totals["calls"] == 3 && totals["database"] == "shop" && totals["total_seconds"].as_f64() >= Some(2.0),
        "{totals}"
    );
    let times = top["statements"].as_array().unwrap().iter().map(|totals| totals["total_seconds"].as_f64());
    assert!(times.rev().is_sorted() && top["note"].is_null(), "{top}");
    assert!(!top.to_string().contains("a value") && !top.to_string().contains("wellhouse."), "{top}");
    let slow = terminal.run("wellhouse db logs --slow").await;
    assert!(slow.contains(&format!("as root: SELECT {sleep}(1.1)")), "{slow}");

    // A row's lock, and then a table's.
    for blocked in ["UPDATE ledger SET n = n + 1", "ALTER TABLE ledger ADD note INT"] {
        let (mut holder, mut waiter) = (Ledger::open(&instance).await, Ledger::open(&instance).await);
        let (holder_id, waiter_id) = (holder.session_id().await, waiter.session_id().await);
        holder.run("BEGIN").await;
        holder.run("UPDATE ledger SET n = n + 100").await;
        let free = async {
            let session = |top: &Value, id: &str| {
                top["sessions"]
                    .as_array()?
                    .iter()
                    .find(|session| session["id"] == id.parse::<u64>().unwrap())
                    .cloned()
            };
            let top = eventually("one waits for the other", async || {
                let top = terminal.json("db top").await;
                // InnoDB renews its list of transactions only after 100 ms without a reader.
                session(&top, &holder_id).filter(|holder| holder["state"] == "idle in transaction")?;
                (session(&top, &waiter_id)?["blocked_by"]
                    == serde_json::json!([holder_id.parse::<u64>().unwrap()]))
                .then_some(top)
            })
            .await;
            assert_eq!(session(&top, &waiter_id).unwrap()["statement"], blocked);
            assert!(terminal.run("wellhouse db top").await.contains(blocked));
            terminal.run(&format!("wellhouse db top --kill {holder_id}")).await;
        };
        tokio::join!(waiter.run(blocked), free);
        assert!(holder.try_run("COMMIT").await.is_err());
        assert_eq!(waiter.column("SELECT CONCAT(n, '') FROM ledger").await, ["2"]);
    }
    let path = format!("instances/{}/sessions", text(&instance["id"]));
    api.delete(&format!("{path}/1")).await.fault(404, "no client's session");
    api.delete(&format!("{path}/1;DO%201")).await.fault(400, "a number");
}
