//! The binary as a child, with its output kept.

use std::io::{BufRead, BufReader, Read};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::Arc;
use std::thread::JoinHandle;

use parking_lot::Mutex;
pub use rustix::process::Signal;
use rustix::process::{Pid, kill_process};

use super::wait_for;

/// Killed when dropped. If the test is failing, the end of its output is shown.
pub struct Process {
    child: Child,
    output: [Arc<Mutex<Vec<String>>>; 2],
    readers: Vec<JoinHandle<()>>,
}

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        let command = command.stdin(Stdio::null()).stdout(Stdio::piped());
        let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
        let output = [Arc::default(), Arc::default()];
        let readers = vec![
            keep(child.stdout.take().unwrap(), Arc::clone(&output[0])),
            keep(child.stderr.take().unwrap(), Arc::clone(&output[1])),
        ];
        Self {
            child,
            output,
            readers,
        }
    }

    pub fn pid(&self) -> Pid {
        Pid::from_child(&self.child)
    }

    pub fn stdout(&self) -> Vec<String> {
        self.output[0].lock().clone()
    }

    pub fn stderr(&self) -> Vec<String> {
        self.output[1].lock().clone()
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    /// Whether it has ended, and all of its output has been read.
    pub fn is_silent(&self) -> bool {
        self.readers.iter().all(JoinHandle::is_finished)
    }

    pub fn signal(&mut self, signal: Signal) {
        // Once it has been waited for, its id may be another process's.
        if self.is_running() {
            kill_process(self.pid(), signal).unwrap();
        }
    }

    /// Waits for its end and the last of its output.
    pub fn wait(&mut self) -> ExitStatus {
        let status = wait_for("the process to end", || self.child.try_wait().unwrap());
        (self.readers.drain(..)).for_each(|reader| reader.join().unwrap());
        status
    }

    pub fn end(&mut self, signal: Signal) -> ExitStatus {
        self.signal(signal);
        self.wait()
    }
}

fn keep(pipe: impl Read + Send + 'static, lines: Arc<Mutex<Vec<String>>>) -> JoinHandle<()> {
    std::thread::spawn(move || {
        for line in BufReader::new(pipe).split(b'\n').map_while(Result::ok) {
            (lines.lock()).push(String::from_utf8_lossy(&line).into_owned());
        }
    })
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            for lines in [self.stdout(), self.stderr()] {
                let last = lines[lines.len().saturating_sub(30)..].join("\n");
                eprintln!("--- process {}\n{last}", self.child.id());
            }
        }
    }
}
