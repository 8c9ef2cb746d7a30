//! ESP-NOW broadcasts at 1 Mbit/s. Nobody acknowledges or repeats one, so each frame is one sample.

use embassy_futures::select::{Either, select};
use embassy_time::{Duration, with_timeout};
use esp_hal::peripherals::WIFI;
use esp_radio::esp_now::{BROADCAST_ADDRESS, EspNow, ReceivedData};
use esp_radio::wifi::{ControllerConfig, PowerSaveMode, SecondaryChannel, WifiController};
use tidelab_models::time::NodeTime;
use tidelab_node::board::RadioEvent;
use tidelab_node::board::limits::Esp32c3 as Settings;
use tidelab_node::frame::Bytes;
use tidelab_proto::link::{ResetCause, Signal};

use crate::{now, reset};

/// esp-radio keeps this many frames, and then drops the oldest without a word.
const QUEUE: u32 = 10;
/// The stack waits for a free channel before it sends.
const SENDING_AT_MOST: Duration = Duration::from_millis(900);
/// A frame that seems to have waited longer shows that the radio's timer has jumped.
const WAITING_AT_MOST_US: i32 = 1_000_000;

struct Running {
    esp_now: EspNow,
    controller: WifiController<'static>,
    settings: Settings,
}

pub struct Wifi {
    device: WIFI<'static>,
    running: Option<Running>,
    outgoing: Option<Bytes>,
    event: Option<RadioEvent>,
    /// Frames taken since the queue was last seen empty.
    in_a_row: u32,
    /// The least that our clock has been ahead of the radio's stamp on a frame.
    least_lag: Option<u32>,
}

impl Wifi {
    pub fn new(device: WIFI<'static>) -> Self {
        Self {
            device,
            running: None,
            outgoing: None,
            event: None,
            in_a_row: 0,
            least_lag: None,
        }
    }

    pub fn tune(&mut self, settings: Option<Settings>) -> Result<(), &'static str> {
        (self.outgoing, self.least_lag) = (None, None);
        match (settings, &mut self.running) {
            (None, _) => self.running = None,
            // The settings before cannot be brought back.
            (Some(settings), Some(running)) => running
                .apply(settings)
                .unwrap_or_else(|| reset::restart(ResetCause::Radio)),
            (Some(settings), None) => {
                self.running = Some(
                    self.start(settings)
                        .ok_or("the WiFi stack does not start")?,
                )
            }
        }
        Ok(())
    }

    fn start(&mut self, settings: Settings) -> Option<Running> {
        // SAFETY: no controller has the device, since none is running.
        let device = unsafe { self.device.clone_unchecked() };
        // A station that has joined no network would otherwise doze.
        let mut controller = WifiController::new(
            device,
            ControllerConfig::default().with_sta_disconnected_pm(false),
        )
        .ok()?;
        controller.set_power_saving(PowerSaveMode::None).ok()?;
        let mut running = Running {
            esp_now: controller.esp_now(),
            controller,
            settings,
        };
        running.apply(settings).map(|()| running)
    }

    pub fn listens(&self) -> bool {
        self.running.as_ref().is_some_and(Running::is_on_channel)
    }

    /// [`run_until`](Self::run_until) sends it.
    pub fn transmit(&mut self, frame: &[u8]) -> bool {
        self.outgoing = Bytes::from_slice(frame).ok();
        self.outgoing.is_some()
    }

    pub fn poll(&mut self) -> Option<RadioEvent> {
        if self.event.is_some() {
            return self.event.take();
        }
        match self.running.as_ref()?.esp_now.receive() {
            Some(frame) => Some(self.received(&frame)),
            None => (core::mem::take(&mut self.in_a_row) >= QUEUE).then_some(RadioEvent::Overrun),
        }
    }

    /// Sends the frame that waits, or else sleeps until a frame comes or `other` ends.
    pub async fn run_until(&mut self, other: impl Future) {
        let Some(Running { esp_now, .. }) = &mut self.running else {
            return drop(other.await);
        };
        if let Some(frame) = self.outgoing.take() {
            let outcome = with_timeout(
                SENDING_AT_MOST,
                esp_now.send_async(&BROADCAST_ADDRESS, &frame),
            )
            .await;
            self.event = Some(RadioEvent::Sent(now(), matches!(outcome, Ok(Ok(())))));
        } else if let Either::First(frame) = select(esp_now.receive_async(), other).await {
            self.event = Some(self.received(&frame));
        }
    }

    /// The stack passes on no frame whose FCS is wrong.
    fn received(&mut self, frame: &ReceivedData) -> RadioEvent {
        let control = &frame.info.rx_control;
        let at = self.time(control.timestamp.duration_since_epoch().as_micros() as u32);
        self.in_a_row += 1;
        // Another program's frame may be longer than any of ours.
        let bytes = Bytes::from_iter(
            frame
                .data()
                .iter()
                .copied()
                .take(tidelab_node::frame::MAX_SIZE),
        );
        match control.rx_state {
            0 => RadioEvent::Received(
                at,
                bytes,
                Signal {
                    rssi_dbm: Some(control.rssi as f32),
                    snr_db: None,
                },
            ),
            _ => RadioEvent::Damaged(at),
        }
    }

    /// The radio's interrupt is Espressif's, but the radio stamps each frame. Its timer runs off
    /// our crystal from another start, which the frame that reached us soonest gives away.
    fn time(&mut self, stamp: u32) -> NodeTime {
        let (now, lag) = (now(), (now().0 as u32).wrapping_sub(stamp));
        let waited = self.least_lag.map(|least| lag.wrapping_sub(least) as i32);
        let waited = waited.filter(|waited| (0..WAITING_AT_MOST_US).contains(waited));
        if waited.is_none() {
            self.least_lag = Some(lag);
        }
        now.offset(-i64::from(waited.unwrap_or(0)))
    }
}

impl Running {
    fn apply(&mut self, settings: Settings) -> Option<()> {
        self.settings = settings;
        self.controller
            .set_channel(settings.channel, SecondaryChannel::None)
            .ok()?;
        self.controller
            .set_max_tx_power(settings.quarter_dbm)
            .ok()?;
        self.is_on_channel().then_some(())
    }

    fn is_on_channel(&self) -> bool {
        self.controller
            .channel()
            .is_ok_and(|(channel, _)| channel == self.settings.channel)
    }
}
