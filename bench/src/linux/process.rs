//! Runs programs, and says what they cost.

use std::fs::{self, File};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::time::ClockId;
use nix::unistd::Pid;
use wait4::Wait4;

use super::Outcome;

/// It only keeps a broken benchmark from hanging.
const PATIENCE: Duration = Duration::from_secs(300);

#[derive(Debug, Clone, Copy, Default)]
pub struct Cost {
    /// In seconds, in the program and in the kernel.
    pub cpu: f64,
    /// The peak of its resident memory.
    pub megabytes: f64,
}

/// It is killed if this is dropped.
pub struct Process {
    child: Option<Child>,
    log: PathBuf,
}

impl Process {
    /// Its stderr goes to the log.
    pub fn start(command: &mut Command, log: PathBuf) -> Outcome<Self> {
        let child = command.stderr(File::create(&log)?).spawn();
        Ok(Self {
            child: Some(child.map_err(|cause| format!("{command:?} does not start: {cause}"))?),
            log,
        })
    }

    pub fn said(&self) -> String {
        fs::read_to_string(&self.log).unwrap_or_default()
    }

    /// Waits for something that this process is to bring about.
    pub fn wait_until(
        &mut self,
        what: &str,
        mut done: impl FnMut(&Self) -> Outcome<bool>,
    ) -> Outcome {
        let began = Instant::now();
        while !done(self)? {
            if began.elapsed() > PATIENCE
                || self
                    .child
                    .as_mut()
                    .is_none_or(|it| it.try_wait().is_ok_and(|it| it.is_some()))
            {
                return Err(format!("waited in vain until {what}:\n{}", self.said()).into());
            }
            std::thread::sleep(Duration::from_millis(20));
        }
        Ok(())
    }

    /// As by Ctrl-C. The peak of its memory is that up to now.
    pub fn interrupt(self) -> Outcome<Cost> {
        let id = self.child.as_ref().ok_or("it has ended already")?.id();
        let status = fs::read_to_string(format!("/proc/{id}/status"))?;
        let peak = status
            .lines()
            .find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
        let megabytes = megabytes(peak.unwrap_or_default())?;
        kill(Pid::from_raw(id as i32), Signal::SIGINT)?;
        Ok(Cost {
            cpu: self.finish()?,
            megabytes,
        })
    }

    /// Returns its CPU time. The kernel's peak for a child is of no use: it begins at that of this
    /// program.
    pub fn finish(mut self) -> Outcome<f64> {
        let ended = self.child.take().ok_or("it has ended already")?.wait4()?;
        if !ended.status.success() {
            return Err(format!("a program ended with {}:\n{}", ended.status, self.said()).into());
        }
        Ok((ended.rusage.utime + ended.rusage.stime).as_secs_f64())
    }
}

pub fn megabytes(kibibytes: &str) -> Outcome<f64> {
    Ok(kibibytes.trim().parse::<f64>()? * 1024.0 / 1e6)
}

impl Drop for Process {
    fn drop(&mut self) {
        if let Some(mut child) = self.child.take() {
            let _ = child.kill().and_then(|()| child.wait());
        }
    }
}

/// With no input, and no output.
pub fn quiet(program: impl AsRef<std::ffi::OsStr>) -> Command {
    let mut command = Command::new(program);
    command.stdin(Stdio::null()).stdout(Stdio::null());
    command
}

/// With the CPU time that it took in this thread, in seconds.
pub fn timed<T>(work: impl FnOnce() -> T) -> Outcome<(T, f64)> {
    let now = || ClockId::CLOCK_THREAD_CPUTIME_ID.now().map(Duration::from);
    let began = now()?;
    let result = work();
    Ok((result, (now()? - began).as_secs_f64()))
}

/// The run with the middle CPU time.
pub fn median(runs: usize, mut run: impl FnMut() -> Outcome<Cost>) -> Outcome<Cost> {
    let mut costs = (0..runs).map(|_| run()).collect::<Outcome<Vec<_>>>()?;
    costs.sort_by(|one, other| one.cpu.total_cmp(&other.cpu));
    Ok(costs[runs / 2])
}
