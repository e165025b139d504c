//! Listens on the addresses of a server that sleeps, beside the server itself.
//!
//! While the server is ready, the kernel sends new connections straight to it. At any other time they wait here. Those
//! are then relayed to it for as long as they last, each from its client's own address.

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use futures::FutureExt;
use socket2::{Domain, SockRef, Socket, TcpKeepalive, Type};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::Mutex;
use tokio::task::JoinHandle;
use wellhouse_host_api::commands::NodeSpec;
use wellhouse_isolation::RELAY_MARK;
use wellhouse_sockets::{shareable_socket, steer};
use wellhouse_sys::namespaces::within_network;

const BACKLOG: i32 = 4096;
const TIME_TO_CONNECT: Duration = Duration::from_secs(60);

pub(crate) struct WakeListener {
    network: Option<PathBuf>,
    listeners: Vec<TcpListener>,
    /// It began to listen before the present server did.
    is_first: AtomicBool,
    /// The client that woke the server. Any others are still in the kernel's queue.
    waker: Mutex<Option<TcpStream>>,
}

impl WakeListener {
    /// Any server that is running must have been given its sockets by one of these.
    pub(crate) fn open(spec: &NodeSpec, network: Option<&Path>, has_server: bool) -> io::Result<Self> {
        let listen = |address| {
            let socket = shareable_socket()?;
            socket.bind(&SocketAddr::from((address, spec.port)).into())?;
            socket.listen(BACKLOG).and_then(|()| socket.set_nonblocking(true)).map(|()| socket)
        };
        let sockets: Vec<_> = within_network(network, || spec.addresses().into_iter().map(listen).collect())?;
        Ok(Self {
            network: network.map(Path::to_owned),
            listeners: sockets
                .into_iter()
                .map(|socket| TcpListener::from_std(socket.into()))
                .collect::<Result<_, _>>()?,
            is_first: AtomicBool::new(!has_server),
            waker: Mutex::default(),
        })
    }

    /// For a server that is about to start. Connections wait here until [`Self::stand_aside`].
    pub(crate) fn sockets_for_server(&self) -> io::Result<Vec<Socket>> {
        self.is_first.store(true, Ordering::Relaxed);
        self.step_in()?;
        within_network(self.network.as_deref(), || {
            self.listeners.iter().map(|_| shareable_socket()).collect()
        })
    }

    /// New connections come here.
    pub(crate) fn step_in(&self) -> io::Result<()> {
        self.steer(!self.is_first.load(Ordering::Relaxed))
    }

    /// New connections go to the server.
    pub(crate) fn stand_aside(&self) -> io::Result<()> {
        self.steer(self.is_first.load(Ordering::Relaxed))
    }

    fn steer(&self, to_second: bool) -> io::Result<()> {
        self.listeners.iter().try_for_each(|listener| steer(listener, to_second.into()))
    }

    pub(crate) async fn await_client(&self) {
        let mut waker = self.waker.lock().await;
        if waker.is_none() {
            *waker = Some(self.accept().await);
        }
    }

    /// Closes the connections that are waiting.
    pub(crate) async fn refuse_clients(&self) {
        self.waker.lock().await.take();
        for _ in std::iter::from_fn(|| self.accept().now_or_never()).take(BACKLOG.unsigned_abs() as usize) {}
    }

    /// It goes on, since a client may have begun its handshake here just before the server was ready.
    pub(crate) async fn relay_clients(&self) -> Infallible {
        let mut relays = Vec::<(SocketAddr, JoinHandle<()>)>::new();
        loop {
            let waker = self.waker.lock().await.take();
            let client = match waker {
                Some(client) => client,
                None => self.accept().await,
            };
            relays.retain(|(_, relay)| !relay.is_finished());
            // A relay's own connection comes back here if the server has stopped listening.
            if client.peer_addr().is_ok_and(|peer| relays.iter().all(|(source, _)| *source != peer)) {
                match self.start_relay(client) {
                    Ok(relay) => relays.push(relay),
                    Err(error) => tracing::warn!(%error, "a client could not be passed on to its server"),
                }
            }
        }
    }

    async fn accept(&self) -> TcpStream {
        loop {
            let accepts = self.listeners.iter().map(|listener| Box::pin(listener.accept()));
            match futures::future::select_all(accepts).await.0 {
                Ok((client, _)) => return client,
                Err(error) => {
                    tracing::warn!(%error, "a client could not be accepted");
                    tokio::time::sleep(Duration::from_millis(250)).await;
                }
            }
        }
    }

    /// Returns it with the address that it connects from.
    fn start_relay(&self, mut client: TcpStream) -> io::Result<(SocketAddr, JoinHandle<()>)> {
        let socket =
            within_network(self.network.as_deref(), || Socket::new(Domain::IPV4, Type::STREAM, None))?;
        // Without a network of its own the server is on loopback, where each client's address is a local one.
        if self.network.is_some() {
            socket.set_ip_transparent_v4(true).and_then(|()| socket.set_mark(RELAY_MARK))?;
        }
        socket.bind(&SocketAddr::new(client.peer_addr()?.ip(), 0).into())?;
        socket.set_nonblocking(true).and_then(|()| socket.set_tcp_nodelay(true))?;
        client.set_nodelay(true)?;
        // The server's own probes for a client that has vanished end here.
        SockRef::from(&client).set_tcp_keepalive(&TcpKeepalive::new().with_time(Duration::from_secs(300)))?;
        let socket = TcpSocket::from_std_stream(socket.into());
        let (source, target) = (socket.local_addr()?, client.local_addr()?);
        let relay = async move {
            let mut server = tokio::time::timeout(TIME_TO_CONNECT, socket.connect(target)).await??;
            tokio::io::copy_bidirectional_with_sizes(&mut client, &mut server, 64 << 10, 64 << 10).await
        };
        let log = |error: io::Error| tracing::debug!(%error, "a relayed connection has broken off");
        Ok((source, tokio::spawn(relay.map(move |outcome| outcome.map_or_else(log, drop)))))
    }
}
