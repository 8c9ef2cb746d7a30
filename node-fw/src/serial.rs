//! The node's end of the serial link, shared by every board and by the emulator.

use tidelab_models::radio::Radio;
use tidelab_models::time::NodeTime;
use tidelab_proto::link::{
    Config, Configured, Hello, HostBody, HostMessage, Loaded, NodeBody, NodeMessage,
};

use crate::{Node, settings};

/// What the serial link needs of the hardware.
pub trait Board {
    /// Returns the message by which the board identifies itself.
    fn hello(&self) -> Hello;

    /// Sets the radio listening with these settings, or switches it off. Returns what it then
    /// holds. After an error it holds what it held before.
    fn tune(&mut self, radio: Option<Radio>) -> Result<Option<Radio>, &'static str>;
}

/// What a node says unasked at boot.
pub fn greeting(board: &impl Board) -> NodeMessage {
    NodeMessage {
        request: 0,
        body: Some(NodeBody::Hello(board.hello())),
    }
}

/// Carries out the host's message. One from a newer host gets an answer with no body.
///
/// Send the node's waiting events before the answer, since the host takes a status to mean that it
/// has all events so far.
pub fn answer(
    node: &mut Node,
    board: &mut impl Board,
    now: NodeTime,
    message: HostMessage,
) -> NodeMessage {
    let body = message.body.and_then(|body| {
        Some(match body {
            HostBody::Motion(motion) => {
                node.handle_speed(now, motion.speed_m_s);
                if let Some(place) = motion.place {
                    node.handle_place(place);
                }
                return None;
            }
            HostBody::Load(load) => NodeBody::Loaded(Loaded {
                whole: node.handle_load(now, &load),
            }),
            HostBody::Identify(_) => NodeBody::Hello(board.hello()),
            HostBody::Poll(_) => NodeBody::Status(node.status(now)),
            HostBody::Configure(config) => {
                let error = configure(node, board, now, config)
                    .err()
                    .unwrap_or_default();
                NodeBody::Configured(Configured {
                    config: node.config().cloned(),
                    error: error
                        .try_into()
                        .unwrap_or_else(|_| "refused".try_into().unwrap_or_default()),
                    status: Some(node.status(now)),
                })
            }
        })
    });
    NodeMessage {
        request: message.request,
        body,
    }
}

/// The next event, ready to send.
pub fn next_event(node: &mut Node) -> Option<NodeMessage> {
    Some(NodeMessage {
        request: 0,
        body: Some(NodeBody::Event(node.poll_event()?)),
    })
}

pub(crate) fn configure(
    node: &mut Node,
    board: &mut impl Board,
    now: NodeTime,
    mut config: Config,
) -> Result<(), &'static str> {
    let wanted = config
        .radio
        .as_ref()
        .map(|radio| settings::from_link(radio).ok_or("impossible radio settings"));
    let before = node.radio().as_ref().and_then(settings::from_link);
    config.radio = board
        .tune(wanted.transpose()?)?
        .as_ref()
        .map(settings::to_link);
    node.configure(now, config)
        .map_err(|error| board.tune(before).err().unwrap_or(error.reason()))
}
