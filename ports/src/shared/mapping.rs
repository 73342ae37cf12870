//! The system calls: a shared mapping, seen only as atomic words; futexes; and the monotonic clock.
//!
//! Touching a page that a file has been truncated out of raises SIGBUS. A handler then puts private
//! zeros in place of that whole mapping, and its port finds its header gone. Any other SIGBUS goes
//! to the handler that was there before.

#![expect(unsafe_code, reason = "std has none of these calls")]

use std::ffi::{c_int, c_void};
use std::fs::File;
use std::os::fd::AsRawFd;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;
use std::{io, mem, ptr};

const MAX_MAPPINGS: usize = 1024;
const READ_WRITE: c_int = libc::PROT_READ | libc::PROT_WRITE;

/// The start and the length of each mapping, in a form that a signal handler may read.
static MAPPED: [[AtomicUsize; 2]; MAX_MAPPINGS] =
    [const { [AtomicUsize::new(0), AtomicUsize::new(0)] }; MAX_MAPPINGS];
static EARLIER_HANDLER: OnceLock<libc::sigaction> = OnceLock::new();

pub struct Mapping {
    start: usize,
    bytes: usize,
}

impl Mapping {
    pub fn new(file: &File, bytes: usize) -> io::Result<Self> {
        EARLIER_HANDLER.get_or_init(install_handler);
        // SAFETY: the kernel picks the address, so nothing else is replaced.
        let start = unsafe {
            libc::mmap(ptr::null_mut(), bytes, READ_WRITE, libc::MAP_SHARED, file.as_raw_fd(), 0)
        };
        if start == libc::MAP_FAILED {
            return Err(io::Error::last_os_error());
        }
        let mapping = Self { start: start.expose_provenance(), bytes };
        let claim = |[start, _]: &&[AtomicUsize; 2]| {
            start.compare_exchange(0, mapping.start, SeqCst, SeqCst).is_ok()
        };
        let none_left = || io::Error::other("a process may have 1,024 ports in shared memory");
        MAPPED.iter().find(claim).ok_or_else(none_left)?[1].store(bytes, SeqCst);
        Ok(mapping)
    }

    pub fn words(&self) -> &[AtomicU64] {
        // SAFETY: the pages are aligned and stay mapped for as long as `self` lives. Any bits are a
        // valid atomic, and other processes may change those at any time.
        unsafe {
            std::slice::from_raw_parts(ptr::with_exposed_provenance(self.start), self.bytes / 8)
        }
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        if let Some([start, bytes]) = MAPPED.iter().find(|it| it[0].load(SeqCst) == self.start) {
            bytes.store(0, SeqCst);
            start.store(0, SeqCst);
        }
        // SAFETY: this is the range that `new` mapped, and nothing borrows it any more.
        unsafe { libc::munmap(ptr::with_exposed_provenance_mut(self.start), self.bytes) };
    }
}

type Handler = extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void);

fn install_handler() -> libc::sigaction {
    // SAFETY: all zeros is a valid `sigaction`, and the handler makes only plain system calls.
    unsafe {
        let [mut ours, mut earlier]: [libc::sigaction; 2] = mem::zeroed();
        ours.sa_sigaction = on_bus_error as Handler as usize;
        ours.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
        libc::sigaction(libc::SIGBUS, &ours, &mut earlier);
        earlier
    }
}

extern "C" fn on_bus_error(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    // SAFETY: under SA_SIGINFO the kernel gives a valid `info`.
    let (code, address) = unsafe { ((*info).si_code, (*info).si_addr().addr()) };
    let ours = MAPPED.iter().find_map(|[start, bytes]| {
        let (first, bytes) = (start.load(SeqCst), bytes.load(SeqCst));
        let is_inside = address.wrapping_sub(first) < bytes && start.load(SeqCst) == first;
        (code == libc::BUS_ADRERR && is_inside).then_some((first, bytes))
    });
    if let Some((start, bytes)) = ours {
        let flags = libc::MAP_FIXED | libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
        let start = ptr::with_exposed_provenance_mut(start);
        // SAFETY: the faulting thread borrows this mapping, whose words may change at any time.
        if unsafe { libc::mmap(start, bytes, READ_WRITE, flags, -1, 0) } != libc::MAP_FAILED {
            return;
        }
    }
    let is_function = |it: &&libc::sigaction| it.sa_sigaction > libc::SIG_IGN;
    // SAFETY: the earlier handler is called as its flags say that it was declared.
    unsafe {
        match EARLIER_HANDLER.get().filter(is_function) {
            Some(it) if it.sa_flags & libc::SA_SIGINFO != 0 => {
                mem::transmute::<usize, Handler>(it.sa_sigaction)(signal, info, context)
            }
            Some(it) => mem::transmute::<usize, extern "C" fn(c_int)>(it.sa_sigaction)(signal),
            None => _ = (libc::signal(signal, libc::SIG_DFL), libc::raise(signal)),
        }
    }
}

/// Sleeps while the word's bits are all set, until [`wake`] or for up to a second.
pub fn sleep(word: &AtomicU64, longest: Duration) {
    // SAFETY: all zeros is a valid `timespec`, and the kernel only reads it and the word.
    unsafe {
        let mut time: libc::timespec = mem::zeroed();
        time.tv_nsec = longest.as_nanos().min(999_999_999) as _;
        libc::syscall(libc::SYS_futex, word.as_ptr(), libc::FUTEX_WAIT, u32::MAX, &raw const time);
    }
}

/// Wakes all who [`sleep`] on the word, in any process.
pub fn wake(word: &AtomicU64) {
    // SAFETY: the kernel uses the address only as a key.
    unsafe { libc::syscall(libc::SYS_futex, word.as_ptr(), libc::FUTEX_WAKE, c_int::MAX) };
}

/// Nanoseconds on the monotonic clock, which unlike an `Instant` another process can compare.
pub fn now() -> u64 {
    // SAFETY: all zeros is a valid `timespec`, which the call fills in.
    let time = unsafe {
        let mut time: libc::timespec = mem::zeroed();
        libc::clock_gettime(libc::CLOCK_MONOTONIC, &mut time);
        time
    };
    time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
}
