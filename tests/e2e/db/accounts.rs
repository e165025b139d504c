use crate::support::*;

#[tokio::test]
async fn the_account_is_in_the_variables_or_clouds_yaml_or_the_local_stack() {
    let mut stack = Stack::start().await;
    let terminal = Terminal::on(&stack);
    terminal.run("wellhouse db create shop --engine mariadb --backup-days 0").await;
    let count = async |setting: &str| {
        terminal.run(&format!("{setting} wellhouse db list | grep -c shop || true")).await
    };
    let elsewhere = "export D=$WELLHOUSE_DATA_DIR WELLHOUSE_DATA_DIR=/nonexistent;";
    assert_eq!(count(&format!("{elsewhere} . \"$D/openrc\";")).await, "1");
    terminal
        .fails(&format!("{elsewhere} wellhouse db list"), &["There is no Wellhouse", "`wellhouse up`"])
        .await;

    terminal
        .run("mkdir -p .config/openstack; cp \"$WELLHOUSE_DATA_DIR/clouds.yaml\" .config/openstack")
        .await;
    assert_eq!(count(elsewhere).await, "1");
    assert_eq!(terminal.run("OS_CLOUD=wellhouse-admin wellhouse db list --json").await, "[]");
    assert_eq!(count(". \"$WELLHOUSE_DATA_DIR/openrc\"; OS_CLOUD=wellhouse-admin").await, "1");
    terminal.fails("OS_CLOUD=other wellhouse db list", &["no clouds.yaml has that cloud"]).await;
    terminal.fails("OS_AUTH_URL=http://127.0.0.1:1 wellhouse db list", &["set OS_USERNAME too"]).await;

    // A kept token is no way around a wrong password, and one that has ended is replaced.
    terminal
        .fails(
            ". \"$WELLHOUSE_DATA_DIR/openrc\"; OS_PASSWORD=wrong wellhouse db list",
            &["Cannot log in as 'demo'"],
        )
        .await;
    assert_eq!(terminal.run("stat -c %a .cache/wellhouse/tokens/* | sort -u").await, "600");
    stack.admin(&["user", "disable", "demo"]).await;
    terminal.fails("wellhouse db list", &["Cannot log in as 'demo'"]).await;
    stack.admin(&["user", "enable", "demo"]).await;
    assert_eq!(count("").await, "1");

    let url = terminal.run("wellhouse db url").await;
    stack.admin(&["key", "rotate"]).await;
    stack.admin(&["key", "prune", "--now"]).await;
    stack.admin(&["check"]).await;
    assert_eq!(terminal.run("wellhouse db url").await, url);

    assert!(terminal.run("wellhouse completions bash").await.contains("--if-not-exists"));
    assert_eq!(terminal.run("wellhouse db create a --engine oracle 2>/dev/null || echo $?").await, "2");
    stack.stop(rustix::process::Signal::TERM).await;
    terminal.fails("wellhouse db list", &["No Wellhouse answers at", "`wellhouse up`"]).await;
}
