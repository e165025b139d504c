use crate::support::*;

#[tokio::test]
async fn a_volume_is_attached_copied_and_deleted_by_name() {
    let stack = Stack::start().await;
    let terminal = Terminal::on(&stack);
    let io = |options: &str, command: &str| {
        format!(
            "wellhouse volume attach {options} -- sh -c 'qemu-io --object \"$VOLUME_TLS\" --image-opts \"$VOLUME_IMAGE\" -c \"{command}\"'"
        )
    };
    terminal.run(&steps_in("volumes.md", "A volume, a snapshot and a copy")).await;
    terminal.run(&steps_in("volumes.md", "Without root or a device")).await;
    terminal
        .run(&format!("wellhouse volume snapshot create data written; {}", io("data", "write -P 9 0 1M")))
        .await;
    terminal
        .run("wellhouse volume create copy --snapshot written; wellhouse volume resize copy --size 11")
        .await;
    terminal.run(&format!("{}; {}", io("copy", "read -P 7 0 1M"), io("data", "read -P 9 0 1M"))).await;
    assert!(!terminal.attempt(&io("data --read-only", "write 0 1M")).await.succeeded);
    terminal
        .fails(
            "wellhouse volume attach data -- wellhouse volume attach data -- true",
            &["'data' is attached to"],
        )
        .await;
    terminal
        .fails("wellhouse volume attach data -- wellhouse volume detach data", &["in use on", "--yes"])
        .await;
    assert_eq!(terminal.json("volume show data").await["status"], "available");

    terminal.fails("wellhouse volume create copy --size 1", &["There is a volume 'copy' already"]).await;
    terminal.fails("wellhouse volume delete data --yes", &["'data'", "snapshot"]).await;
    terminal.run("for name in written before-upgrade; do wellhouse volume snapshot delete $name -y; done; wellhouse volume delete data -y").await;
    assert_eq!(terminal.run("wellhouse volume list | cut -d' ' -f1 | sort").await, "NAME\ncopy\nrestored");
}
