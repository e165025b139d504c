//! What `wellhouse up` and `wellhouse serve` share: the listener and the first accounts.

pub(crate) mod client_files;
pub(crate) mod stack_file;

use std::io::ErrorKind;
use std::net::SocketAddr;

use anyhow::anyhow;
use tokio::net::TcpListener;

pub(crate) async fn listen(address: SocketAddr) -> anyhow::Result<TcpListener> {
    TcpListener::bind(address).await.map_err(|error| match error.kind() {
        ErrorKind::AddrInUse => {
            anyhow!("{address} is in use. Stop what holds it, or choose another --listen.")
        }
        _ => anyhow!("Cannot listen on {address}: {error}. Choose another --listen."),
    })
}
