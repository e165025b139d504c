//! Lets the agent listen on the very address and port of a server, so that no connection is refused while that stops
//! or starts.
//!
//! Linux lets sockets share a port if one user has made them all, with `SO_REUSEPORT`. No engine sets that, so a server
//! is given its sockets by a [`SocketSwap`]. [`steer`] then says which socket gets new connections. The kernel does the
//! rest, with no process in between.

mod swap;

use std::io;
use std::os::fd::{AsFd, AsRawFd};

use libc::{BPF_K, BPF_RET, sock_filter, sock_fprog};
use socket2::{Domain, Socket, Type};

pub use self::swap::SocketSwap;

/// A TCP socket of this thread's network, which can share its port with others from here.
pub fn shareable_socket() -> io::Result<Socket> {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    socket.set_reuse_port(true).map(|()| socket)
}

/// Sends new connections to one of the sockets that share `listener`'s port. They count from 0, in the order in which
/// they began to listen. A socket that is alone gets every connection.
pub fn steer(listener: &impl AsFd, index: u32) -> io::Result<()> {
    let mut instructions = [instruction(BPF_RET | BPF_K, index, 0)];
    let program = program(&mut instructions);
    // SAFETY: the option takes a `sock_fprog`, and the kernel copies that and its instructions before it returns.
    let outcome = unsafe {
        libc::setsockopt(
            listener.as_fd().as_raw_fd(),
            libc::SOL_SOCKET,
            libc::SO_ATTACH_REUSEPORT_CBPF,
            (&raw const program).cast(),
            size_of::<sock_fprog>() as libc::socklen_t,
        )
    };
    checked(outcome).map(drop)
}

/// A comparison that fails skips that many instructions.
fn instruction(code: u32, operand: u32, skipped: u8) -> sock_filter {
    sock_filter { code: code as u16, jt: 0, jf: skipped, k: operand }
}

fn program(instructions: &mut [sock_filter]) -> sock_fprog {
    sock_fprog { len: instructions.len() as u16, filter: instructions.as_mut_ptr() }
}

fn checked(outcome: libc::c_int) -> io::Result<libc::c_int> {
    if outcome < 0 { Err(io::Error::last_os_error()) } else { Ok(outcome) }
}

#[cfg(test)]
mod tests {
    use std::net::{SocketAddr, TcpStream};

    use super::*;

    #[test]
    fn connections_go_where_they_are_steered() {
        let mut address = SocketAddr::from(([127, 0, 0, 1], 0));
        let listeners = [(); 2].map(|()| {
            let socket = shareable_socket().unwrap();
            socket.bind(&address.into()).and_then(|()| socket.listen(8)).unwrap();
            socket.set_read_timeout(Some(std::time::Duration::from_secs(30))).unwrap();
            address = socket.local_addr().unwrap().as_socket().unwrap();
            socket
        });
        for index in [0, 1, 1, 0, 0, 1, 0, 1] {
            steer(&listeners[0], index).unwrap();
            let client = TcpStream::connect(address).unwrap();
            let (_, peer) = listeners[index as usize].accept().unwrap();
            assert_eq!(peer.as_socket(), client.local_addr().ok());
        }
    }
}
