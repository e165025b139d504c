//! Puts sockets of ours in place of those on which a server is about to listen.
//!
//! Every engine sets `SO_REUSEADDR` on such a socket before it binds it, and on no other before that. A seccomp filter
//! holds that one call up, and the kernel exchanges the descriptor meanwhile. The filter is no part of the sandbox.

use std::io::{self, ErrorKind};
use std::mem::offset_of;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};

use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W, Ioctl};
use libc::{seccomp_data, seccomp_notif, seccomp_notif_addfd, seccomp_notif_resp};
use socket2::Socket;

use crate::{checked, instruction, program};

const RECEIVE: Ioctl = libc::_IOWR::<seccomp_notif>(b'!' as u32, 0);
const ANSWER: Ioctl = libc::_IOWR::<seccomp_notif_resp>(b'!' as u32, 1);
const ADD_DESCRIPTOR: Ioctl = libc::_IOW::<seccomp_notif_addfd>(b'!' as u32, 3);

/// Once it is dropped, the call fails with `ENOSYS`. No engine needs it after it has begun to listen.
pub struct SocketSwap(OwnedFd);

impl SocketSwap {
    /// It takes Linux 5.9, and no other program that intercepts this one's calls.
    pub fn is_supported() -> bool {
        let probe = || {
            // The socket first, since the filter would hold up its making.
            let (socket, swap) = (crate::shareable_socket().ok()?, Self::intercept().ok()?);
            // No call is waiting. A kernel that lacks the request says so before it finds that out.
            swap.exchange(0, 0, &socket).err()
        };
        let refusal = std::thread::spawn(probe).join().ok().flatten();
        refusal.is_some_and(|refusal| refusal.kind() == ErrorKind::NotFound)
    }

    /// It holds for the calling thread and every process that this starts. The thread must end afterwards.
    pub fn intercept() -> io::Result<Self> {
        let load = |offset: usize| instruction(BPF_LD | BPF_W | BPF_ABS, offset as u32, 0);
        let require = |value: u32, skipped| instruction(BPF_JMP | BPF_JEQ | BPF_K, value, skipped);
        // The lower half, on a little-endian machine.
        let argument = |index: usize| offset_of!(seccomp_data, args) + 8 * index;
        let mut instructions = [
            load(offset_of!(seccomp_data, nr)),
            require(libc::SYS_setsockopt as u32, 5),
            load(argument(1)),
            require(libc::SOL_SOCKET as u32, 3),
            load(argument(2)),
            require(libc::SO_REUSEADDR as u32, 1),
            instruction(BPF_RET | BPF_K, libc::SECCOMP_RET_USER_NOTIF, 0),
            instruction(BPF_RET | BPF_K, libc::SECCOMP_RET_ALLOW, 0),
        ];
        let (program, flags) = (program(&mut instructions), libc::SECCOMP_FILTER_FLAG_NEW_LISTENER);
        rustix::thread::set_no_new_privs(true)?;
        // SAFETY: the kernel copies the program and its instructions before it returns.
        let listener = unsafe {
            libc::syscall(libc::SYS_seccomp, libc::SECCOMP_SET_MODE_FILTER, flags, &raw const program)
        };
        let listener = checked(listener as libc::c_int)?;
        // SAFETY: the descriptor is new, and nothing else owns it.
        Ok(Self(unsafe { OwnedFd::from_raw_fd(listener) }))
    }

    /// Blocks until the server has taken each of `sockets`, or has ended.
    pub fn hand_over(self, mut sockets: Vec<Socket>) -> io::Result<()> {
        while let Some(socket) = sockets.last() {
            match self.answer_next(socket) {
                Ok(true) => drop(sockets.pop()),
                Ok(false) => break,
                // A signal has interrupted this thread, or the server's call.
                Err(error) if matches!(error.kind(), ErrorKind::Interrupted | ErrorKind::NotFound) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// Returns false if no process is left to make a call.
    fn answer_next(&self, socket: &Socket) -> io::Result<bool> {
        let mut awaited = libc::pollfd { fd: self.0.as_raw_fd(), events: libc::POLLIN, revents: 0 };
        // SAFETY: the list has the one entry that the count says.
        checked(unsafe { libc::poll(&raw mut awaited, 1, -1) })?;
        if awaited.revents & libc::POLLIN == 0 {
            return Ok(false);
        }
        let data = seccomp_data { nr: 0, arch: 0, instruction_pointer: 0, args: [0; 6] };
        let mut call = seccomp_notif { id: 0, pid: 0, flags: 0, data };
        // SAFETY: the request is defined with this type, and writes nothing else.
        checked(unsafe { libc::ioctl(self.0.as_raw_fd(), RECEIVE, &raw mut call) })?;
        self.exchange(call.id, call.data.args[0] as u32, socket)?;
        let mut success = seccomp_notif_resp { id: call.id, val: 0, error: 0, flags: 0 };
        // SAFETY: the request is defined with this type.
        checked(unsafe { libc::ioctl(self.0.as_raw_fd(), ANSWER, &raw mut success) }).map(|_| true)
    }

    fn exchange(&self, call: u64, descriptor: u32, socket: &Socket) -> io::Result<()> {
        let addition = seccomp_notif_addfd {
            id: call,
            flags: libc::SECCOMP_ADDFD_FLAG_SETFD as u32,
            srcfd: socket.as_raw_fd().cast_unsigned(),
            newfd: descriptor,
            newfd_flags: libc::O_CLOEXEC as u32,
        };
        // SAFETY: the request is defined with this type, and changes no descriptor of this process.
        checked(unsafe { libc::ioctl(self.0.as_raw_fd(), ADD_DESCRIPTOR, &raw const addition) }).map(drop)
    }
}
