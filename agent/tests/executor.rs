//! The timeline executor, on virtual time.

use tidelab_agent::executor::{Action, Executor};
use tidelab_models::time::{AgentTime, UtcTime};
use tidelab_proto::host::agent::{Cue, Rule, Script, Segment, Timeline};
use tidelab_proto::host::to_host;
use tidelab_proto::link::{Config, Listen, Mode, Ping};

const UTC: i64 = 1_700_000_000;

/// One node, which pings in 10..20, 20..30 and 50..60 on the agent's clock.
fn executor() -> Executor {
    let config = |mode| Config {
        address: 3,
        mode: Some(mode),
        ..Config::default()
    };
    let segment = |(step, start)| Segment {
        step: Some(step),
        start_us: UTC + start,
        end_us: UTC + start + 10,
        configs: vec![to_host(&config(Mode::Ping(Ping::default())))],
    };
    let mut executor = Executor::new(vec![config(Mode::Listen(Listen::default()))]);
    executor.start(Timeline {
        segments: [(0, 10), (1, 20), (2, 50)].map(segment).into(),
        drain_us: 5,
    });
    executor
}

fn synchronised() -> Executor {
    let mut executor = executor();
    executor.synchronise(AgentTime(0), UtcTime(UTC));
    executor
}

fn follow(executor: &mut Executor, from: i64, until: i64) -> Vec<String> {
    let mut now = Some(AgentTime(from));
    let mut story = Vec::new();
    while let Some(time) = now.filter(|time| time.0 <= until) {
        while let Some(action) = executor.poll(time) {
            story.push(match action {
                Action::Assign(assignment) => match assignment.config_at(time) {
                    Config {
                        mode: Some(Mode::Listen(_)),
                        ..
                    } => format!("{} listen", time.0),
                    config => {
                        format!(
                            "{} {} {}",
                            time.0,
                            if config.rejoin { "rejoin" } else { "ping" },
                            config.elapsed_us
                        )
                    }
                },
                Action::StepStarted(step) => format!("step {step}"),
                Action::Finish { stopped } => {
                    format!("{} {}", time.0, if stopped { "stopped" } else { "done" })
                }
            });
        }
        now = executor.deadline();
    }
    story
}

#[test]
fn nodes_listen_between_steps_and_after_the_last() {
    let expected = [
        "step 0",
        "10 ping 0",
        "step 1",
        "20 ping 0",
        "30 listen",
        "step 2",
        "50 ping 0",
        "60 listen",
        "65 done",
    ];
    assert_eq!(follow(&mut synchronised(), 0, 100), expected);
}

#[test]
fn a_restart_rejoins_the_step_under_way_and_skips_those_before() {
    let mut executor = synchronised();
    executor.take_over(AgentTime(24));
    assert_eq!(
        follow(&mut executor, 24, 50),
        ["step 1", "24 rejoin 4", "30 listen", "step 2", "50 ping 0"]
    );
}

#[test]
fn without_the_time_nothing_starts() {
    let mut executor = executor();
    assert_eq!(follow(&mut executor, 15, 100), [""; 0]);
    executor.synchronise(AgentTime(1000), UtcTime(UTC + 52));
    assert_eq!(follow(&mut executor, 1000, 1000), ["step 2", "1000 ping 2"]);
}

#[test]
fn a_clock_that_is_set_back_repeats_no_step() {
    let mut executor = synchronised();
    follow(&mut executor, 0, 25);
    executor.synchronise(AgentTime(25), UtcTime(UTC + 12));
    assert_eq!(follow(&mut executor, 25, 50), ["43 listen"]);
}

#[test]
fn a_stop_waits_for_packets_on_their_way() {
    let mut executor = synchronised();
    follow(&mut executor, 0, 12);
    executor.stop(AgentTime(12));
    assert_eq!(follow(&mut executor, 12, 100), ["12 listen", "17 stopped"]);
}

/// The first step lasts until a key, or 100 at most. The second follows it, and the third is fixed
/// at 200.
fn keyed() -> Executor {
    let rules = vec![
        Rule {
            not_before_us: Some(UTC + 10),
            length_us: 100,
            cue: Some(0),
            expected_us: Some(5),
            ..Rule::default()
        },
        Rule {
            length_us: 10,
            ..Rule::default()
        },
        Rule {
            not_before_us: Some(UTC + 200),
            length_us: 10,
            ..Rule::default()
        },
    ];
    let mut executor = synchronised();
    executor.brief(
        Script {
            rules,
            ..Script::default()
        },
        Vec::new(),
        Vec::new(),
    );
    executor
}

#[test]
fn a_key_ends_its_step_and_moves_only_what_follows_from_it() {
    let mut executor = keyed();
    follow(&mut executor, 0, 15);
    assert!(executor.cue(Cue {
        number: 0,
        time_us: UTC + 18
    }));
    assert!(
        !executor.cue(Cue {
            number: 0,
            time_us: UTC + 19
        }),
        "of two presses the earlier holds"
    );
    assert_eq!(
        follow(&mut executor, 15, 200),
        ["step 1", "18 ping 0", "28 listen", "step 2", "200 ping 0"]
    );
}

#[test]
fn without_its_key_a_step_runs_to_its_limit() {
    assert_eq!(
        follow(&mut keyed(), 0, 150),
        ["step 0", "10 ping 0", "step 1", "110 ping 0", "120 listen"]
    );
}

#[test]
fn a_late_key_joins_the_next_step_where_the_others_are() {
    let mut executor = keyed();
    follow(&mut executor, 0, 24);
    executor.cue(Cue {
        number: 0,
        time_us: UTC + 18,
    });
    assert_eq!(
        follow(&mut executor, 24, 100),
        ["step 1", "24 rejoin 6", "28 listen"]
    );
}
