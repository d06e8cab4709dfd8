//! A child process that cannot outlive this one.

#![allow(unsafe_code, reason = "the standard library cannot pass descriptors to a child or tie it to its parent")]

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, RawFd};
use std::os::unix::fs::FileExt;
use std::os::unix::net::UnixDatagram;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;
use std::sync::mpsc::{Sender, channel};

pub(crate) struct Process {
    child: Child,
    errors: File,
}

fn succeeded(result: libc::c_int) -> io::Result<libc::c_int> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(result) }
}

pub(crate) fn file_in_memory(contents: &[u8]) -> io::Result<File> {
    // SAFETY: the name is a C string, and the descriptor is new.
    let mut file = unsafe { File::from_raw_fd(succeeded(libc::memfd_create(c"qemu".as_ptr(), libc::MFD_CLOEXEC))?) };
    file.write_all(contents).map(|()| file)
}

/// Whether the other end has yet to read something that was sent.
pub(crate) fn has_unread(socket: &UnixDatagram) -> io::Result<bool> {
    let mut bytes: libc::c_int = 0;
    // SAFETY: this request, which is SIOCOUTQ on a socket, writes one integer.
    succeeded(unsafe { libc::ioctl(socket.as_raw_fd(), libc::TIOCOUTQ, &raw mut bytes) }).map(|_| bytes != 0)
}

/// Linux sends the death signal when the thread that forked ends, so one thread that never ends does all the forking.
fn spawn_from_lasting_thread(command: Command) -> io::Result<Child> {
    type Order = (Command, Sender<io::Result<Child>>);
    static ORDERS: LazyLock<Sender<Order>> = LazyLock::new(|| {
        let (orders, taken) = channel::<Order>();
        std::thread::spawn(move || {
            taken.into_iter().for_each(|(mut command, reply)| drop(reply.send(command.spawn())))
        });
        orders
    });
    let (reply, outcome) = channel();
    ORDERS.send((command, reply)).map_err(io::Error::other)?;
    outcome.recv().map_err(io::Error::other)?
}

impl Process {
    /// The descriptors keep their numbers in the child. Here they stay close-on-exec, so no other child gets them.
    pub(crate) fn spawn(mut command: Command, inherited: &[BorrowedFd<'_>]) -> io::Result<Self> {
        let errors = file_in_memory(&[])?;
        let (inherited, parent): (Vec<RawFd>, _) =
            (inherited.iter().map(AsRawFd::as_raw_fd).collect(), std::process::id());
        // A group of its own keeps Ctrl-C from ending it before the driver has halted.
        command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(errors.try_clone()?).process_group(0);
        // SAFETY: the closure only makes system calls, which is allowed between fork and exec.
        unsafe {
            command.pre_exec(move || {
                succeeded(libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL))?;
                if libc::getppid() as u32 != parent {
                    return Err(io::ErrorKind::BrokenPipe.into());
                }
                inherited
                    .iter()
                    .try_for_each(|descriptor| succeeded(libc::fcntl(*descriptor, libc::F_SETFD, 0)).map(drop))
            })
        };
        Ok(Self { child: spawn_from_lasting_thread(command)?, errors })
    }

    pub(crate) fn id(&self) -> u32 {
        self.child.id()
    }

    /// The last line of its standard error that is not a warning.
    pub(crate) fn last_words(&self) -> Option<String> {
        let mut bytes = [0; 8192];
        let length = self.errors.read_at(&mut bytes, 0).ok()?;
        String::from_utf8_lossy(&bytes[..length]).lines().rfind(|line| !line.contains("warning:")).map(String::from)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // SAFETY: the child has not been waited for, so the group is still its own. It includes a wrapper's children.
        unsafe { libc::kill(-(self.child.id() as libc::pid_t), libc::SIGKILL) };
        drop(self.child.wait());
    }
}
