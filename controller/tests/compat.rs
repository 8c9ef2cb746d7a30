//! A program that was written against the release still compiles, and gives the same answers.

use tidelab::analysis::predict::is_real_date;
use tidelab::analysis::tally::{Mean, is_flagged};
use tidelab::analysis::whereabouts::Whereabouts;
use tidelab::link::{Address, Link};
use tidelab::plan::Plan;
use tidelab::problem::{Problem, Source};
use tidelab::run::{Running, Wish};
use tidelab::sweep::vary::Vary;
use tidelab_models::time::UtcTime;

#[test]
fn the_released_paths_lead_to_the_same_items() {
    assert_eq!(tidelab::run::tag(0x1234_5678), 0x5678);
    assert!(is_flagged(Some(90.0)) && !is_real_date(UtcTime(0)));
    assert_eq!(Mean::default().mean(), None);
    assert!(!Whereabouts::default().has_track(0));
    assert_eq!("Pier:1".parse::<Address>().unwrap().host, "pier");
    assert_eq!("a.b=1,2".parse::<Vary>().unwrap().values, ["1", "2"]);
    assert_eq!(tidelab::screen::counted(2, "flow"), "2 flows");
    assert!(tidelab::input::position("38.6,-9.1").is_ok());
    assert!(tidelab::tide::stations::bundled().find("1612340").is_ok());
    let empty = Source {
        name: "plan.toml".into(),
        text: String::new(),
    };
    assert!(Plan::parse(empty, &|_| Err(Problem::new("no file"))).is_err());

    let _: fn(&Running, Wish) = Running::wish;
    let _: fn(&Running) -> Wish = Running::wished;
    let _: fn(&tidelab::signals::Signals, &Running) = tidelab::signals::Signals::pass_to;
    let _: fn(tidelab::link::Pairing) -> Link = Link::remote;
    let _ = (
        tidelab::output::Output::stdout,
        tidelab::topology::Topology::read,
        tidelab::run::field::resume,
    );
}
