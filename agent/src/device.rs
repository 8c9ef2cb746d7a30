//! The task that joins one serial port to its supervisor, and reopens the port when it fails.

use std::sync::Arc;
use std::time::Duration;

use tidelab_models::geodesy::Position;
use tidelab_models::time::AgentTime;
use tidelab_proto::host::agent::{self, Dispatch, PortOptions};
use tidelab_proto::link::Config;
use tokio::sync::{mpsc, watch};
use tokio::task::JoinHandle;
use tracing::{debug, info, warn};

use crate::clock::{Clock, sleep_towards};
use crate::drivers::Kind;
use crate::executor::Assignment;
use crate::port::{self, Binding, Connection};
use crate::speed::Speedometer;
use crate::stall::HEARTBEAT;
use crate::supervisor::{Condition, Supervisor};
use crate::writer::Recorder;

const REOPEN_EVERY: Duration = Duration::from_millis(250);
/// How long a radio may take to switch off.
const SWITCH_OFF_TIMEOUT: Duration = Duration::from_secs(2);

/// A handle to the task that drives one radio.
pub struct Device {
    pub address: u32,
    pub condition: watch::Receiver<Condition>,
    assignments: mpsc::UnboundedSender<Assignment>,
    speedometer: Speedometer,
    fixes: watch::Sender<Option<(Position, Option<f32>)>>,
    schedules: watch::Sender<Vec<Dispatch>>,
    task: JoinHandle<()>,
}

impl Device {
    pub fn spawn(
        device: &agent::Device,
        binding: Binding,
        kind: &'static Kind,
        standby: Config,
        clock: Arc<dyn Clock>,
        recorder: Recorder,
    ) -> Self {
        let address = standby.address;
        let port = device.port.clone();
        let options = device.options.clone().unwrap_or_default();
        let mut supervisor = Supervisor::new(
            kind,
            Assignment {
                config: standby,
                since: clock.now(),
            },
        );
        supervisor.take_options(options.clone());
        supervisor.insist_on(&binding.serial);
        let (assignments, inbox) = mpsc::unbounded_channel();
        let (publish, condition) = watch::channel(Condition::default());
        let (fix_sender, fixes) = watch::channel(None);
        let (schedule_sender, schedules) = watch::channel(Vec::new());
        let task = Task {
            name: device.name.clone(),
            address,
            port,
            options,
            binding,
            kind,
            supervisor,
            clock,
            recorder,
            inbox,
            fixes,
            schedules,
            publish,
            leave_by: None,
        };
        Self {
            address,
            condition,
            assignments,
            speedometer: Speedometer::default(),
            fixes: fix_sender,
            schedules: schedule_sender,
            task: tokio::spawn(task.run()),
        }
    }

    /// Tells the node where it was at a moment.
    pub fn locate(&mut self, at: AgentTime, here: Position) {
        self.fixes
            .send_replace(Some((here, self.speedometer.add(at.0, here))));
    }

    /// Sets the schedules that the node should hold now.
    pub fn set_schedules(&self, schedules: &[Dispatch]) {
        if *self.schedules.borrow() != schedules {
            self.schedules.send_replace(schedules.into());
        }
    }

    pub fn assign(&self, assignment: Assignment) {
        // The task outlives this handle's sender.
        let _ = self.assignments.send(assignment);
    }

    /// Starts to switch the radio off. The task ends when the port is closed.
    pub fn close(self) -> JoinHandle<()> {
        self.task
    }
}

struct Task {
    /// The node's name in the plan.
    name: String,
    address: u32,
    port: String,
    options: PortOptions,
    binding: Binding,
    kind: &'static Kind,
    supervisor: Supervisor,
    clock: Arc<dyn Clock>,
    recorder: Recorder,
    inbox: mpsc::UnboundedReceiver<Assignment>,
    /// The node's latest position, with its speed.
    fixes: watch::Receiver<Option<(Position, Option<f32>)>>,
    schedules: watch::Receiver<Vec<Dispatch>>,
    publish: watch::Sender<Condition>,
    /// Once the task is told to end, this is when it does so at the latest.
    leave_by: Option<AgentTime>,
}

impl Task {
    async fn run(mut self) {
        while self.leave_by.is_none() {
            let located = self.binding.locate(&self.port, port::present);
            let fault =
                match located.and_then(|name| Connection::open(&name, self.kind, &self.options)) {
                    Ok(connection) => match self.serve(connection).await {
                        Ok(()) => return,
                        Err(cause) => {
                            format!("{} failed ({cause}); check the radio's cable", self.port)
                        }
                    },
                    Err(fault) => fault,
                };
            self.supervisor.closed(self.clock.now(), fault);
            self.report();
            tokio::select! {
                assignment = self.inbox.recv() => self.assign(assignment),
                () = tokio::time::sleep(REOPEN_EVERY) => {}
            }
        }
    }

    async fn serve(&mut self, mut connection: Connection) -> std::io::Result<()> {
        let mut buffer = [0; 4096];
        let device = std::fs::canonicalize(&self.port).ok();
        let mut awake = self.clock.now();
        self.supervisor.opened(awake);
        loop {
            connection.send(self.supervisor.take_baud(), self.supervisor.take_bytes())?;
            self.report();
            if self.may_close() {
                return Ok(());
            }
            let moved = || std::fs::canonicalize(&self.port).is_ok_and(|now| Some(now) != device);
            if self.supervisor.condition().fault.is_some() && moved() {
                return Err(std::io::Error::other(
                    "its name leads to another device now",
                ));
            }
            let heartbeat = awake + HEARTBEAT;
            let wake_at = self
                .supervisor
                .deadline()
                .map_or(heartbeat, |deadline| deadline.min(heartbeat));
            tokio::select! {
                bytes = connection.receive(&mut buffer) => {
                    let now = self.wake(&mut awake);
                    self.supervisor.receive(now, bytes?);
                }
                assignment = self.inbox.recv(), if self.leave_by.is_none() => {
                    self.assign(assignment);
                }
                Ok(()) = self.fixes.changed() => {
                    let fix = *self.fixes.borrow();
                    if let Some((here, speed)) = fix {
                        self.supervisor.take_fix(self.clock.now(), here, speed);
                    }
                }
                Ok(()) = self.schedules.changed() => {
                    let now = self.clock.now();
                    self.supervisor.take_schedules(now, self.schedules.borrow().clone());
                }
                () = sleep_towards(&*self.clock, Some(wake_at)) => {}
            }
            let now = self.wake(&mut awake);
            self.supervisor.tick(now);
        }
    }

    /// Whether the task is to end, and the radio is off or has had its time to switch off.
    fn may_close(&self) -> bool {
        self.leave_by
            .is_some_and(|limit| self.supervisor.condition().settled || self.clock.now() >= limit)
    }

    /// Returns the time, and reports a stall if the task was last `awake` too long ago.
    fn wake(&mut self, awake: &mut AgentTime) -> AgentTime {
        let now = self.clock.now();
        let since = std::mem::replace(awake, now);
        if now.since(since) > 2 * HEARTBEAT {
            self.supervisor.stalled(since, now);
        }
        now
    }

    /// Passes an assignment to the supervisor. `None` switches the radio off and ends the task.
    fn assign(&mut self, assignment: Option<Assignment>) {
        let now = self.clock.now();
        if assignment.is_none() {
            let answers = self.supervisor.condition().fault.is_none();
            self.leave_by = Some(if answers {
                now + SWITCH_OFF_TIMEOUT
            } else {
                now
            });
        }
        self.supervisor.assign(
            now,
            assignment.unwrap_or(Assignment {
                config: Config::default(),
                since: now,
            }),
        );
    }

    /// Sends the supervisor's observations to the spool, and publishes its condition.
    fn report(&mut self) {
        self.recorder
            .observe(self.address, self.supervisor.take_observations());
        let condition = self.supervisor.condition();
        if *self.publish.borrow() != *condition {
            let before = self.publish.send_replace(condition.clone());
            self.log_fault_change(before.fault.as_deref(), condition.fault.as_deref());
        }
    }

    /// Logs the start and the end of an outage. Its reason may change at each try to reopen the
    /// port, so such changes are logged only for debugging.
    fn log_fault_change(&self, before: Option<&str>, now: Option<&str>) {
        let name = &self.name;
        match (before, now) {
            (None, Some(fault)) => warn!("the radio of node {name} is down: {fault}"),
            (Some(_), None) => info!("the radio of node {name} works again"),
            (Some(earlier), Some(fault)) if earlier != fault => {
                debug!("the radio of node {name} is still down: {fault}")
            }
            _ => {}
        }
    }
}
