//! `superframe` in the simulator, against the analytic model. The two share only the standard's
//! constants.

use std::f64::consts::TAU;

use serde_json::Value;

use crate::common::{BENCH, Folder, assert_near, assert_says, disk, edited, simulate};

fn step(keys: &str) -> String {
    format!(
        "[[steps]]\nmode = 'superframe'\ncoordinator = 'n0'\nbeacon_order = 6\nduration = '5 min'\n{keys}\n"
    )
}

#[track_caller]
fn assert_agrees(what: &str, metrics: &Value) {
    let model = |name: &str| metrics["analytic"][name].as_f64().unwrap();
    let both = |name: &str| format!("{} against {}", metrics[name], model(name));
    println!(
        "{what}: success {}, delay {}",
        both("delivery_ratio"),
        both("delay_s")
    );
    assert_eq!(
        metrics["analytic"]["broken_assumptions"],
        serde_json::json!([])
    );
    assert_near(&metrics["delivery_ratio"], model("delivery_ratio"), 0.03);
    assert_near(
        &metrics["throughput_bit_s"],
        model("throughput_bit_s"),
        0.12 * model("throughput_bit_s"),
    );
    assert_near(
        &metrics["delay_s"],
        model("delay_s"),
        0.12 * model("delay_s"),
    );
}

#[test]
fn stars_agree_with_the_model() {
    for nodes in [5, 10, 20, 40] {
        let cases = [
            "superframe_order = 3\nsize = 20",
            "superframe_order = 3\nsize = 100",
            "superframe_order = 0",
        ];
        let steps = cases
            .map(|keys| step(&format!("levels = 2\n{keys}")))
            .concat();
        let (_, steps) = simulate(
            &(disk(
                &(0..=nodes)
                    .map(|node| (f64::from(node), 0.0))
                    .collect::<Vec<_>>(),
            ) + &steps),
        );
        for (case, metrics) in cases.iter().zip(&steps) {
            assert_agrees(
                &format!("{nodes} nodes, {}", case.replace('\n', ", ")),
                metrics,
            );
        }
    }
}

/// The routers all hear each other, and each has children that hear only it.
fn tree(routers: u32, children: u32) -> String {
    let at = |router: u32, radius: f64| {
        let (east, north) = (TAU * f64::from(router) / f64::from(routers)).sin_cos();
        (radius * east, radius * north)
    };
    let leaves = (0..routers * children)
        .map(|child| at(child % routers, 217.0 + f64::from(child / routers)));
    disk(
        &[(0.0, 0.0)]
            .into_iter()
            .chain((0..routers).map(|router| at(router, 74.0)))
            .chain(leaves)
            .collect::<Vec<_>>(),
    )
}

#[test]
fn trees_agree_with_the_model_even_with_too_few_active_parts() {
    for (routers, children) in [(3, 5), (5, 2), (7, 4)] {
        let cases = [(3, true), (3, false), (4, true), (5, false)];
        let steps = cases.map(|(order, it)| {
            step(&format!(
                "superframe_order = {order}\naggregate = {it}\nsize = 20"
            ))
        });
        let (folder, steps) = simulate(&(tree(routers, children) + &steps.concat()));
        for ((order, aggregates), metrics) in cases.into_iter().zip(&steps) {
            let parts = routers.min((1 << (6 - order)) - 1);
            assert_agrees(
                &format!("{routers} × {children}, {parts} parts, aggregation {aggregates}"),
                metrics,
            );
            assert_eq!(
                [&metrics["routers"], &metrics["never_joined"]],
                [parts, (routers - parts) * children]
            );
        }
        assert_says(
            &folder.ok("compare run"),
            &["success %", "simulated", "analytic"],
        );
    }
}

#[test]
fn compare_says_where_the_model_does_not_hold() {
    let line = disk(&[(0.0, 0.0), (100.0, 0.0), (200.0, 0.0), (300.0, 0.0)]);
    let (folder, steps) = simulate(&(line + &step("superframe_order = 3\nlevels = 4\nsize = 50")));
    assert_says(
        &folder.ok("compare run"),
        &["over three levels", "cannot hold all its children's"],
    );
    // The first router's frame has no room for the 100 bytes of the second.
    assert_near(&steps[0]["delivery_ratio"], 1.0 / 3.0, 0.01);
    assert_eq!(steps[0]["frame_delivery_ratio"], 1.0);
}

#[test]
fn check_refuses_a_device_that_cannot_keep_the_timing() {
    let head = edited(
        BENCH.split("[[steps]]").next().unwrap(),
        &[("EU868", "none")],
    );
    let plan = head
        + &step("superframe_order = 3")
            .replace("n0", "left")
            .replace("5 min", "1 h");
    let with = |device: &str| Folder::with("plan.toml", edited(&plan, &[("\"rnode\"", device)]));
    for device in [
        "'rnode'",
        "'meshtastic'",
        "'rak3172'",
        "'rylr'",
        "'rn2483'",
        "'wio-e5'",
        "'tidelab'\nmodel = 'qemu'",
    ] {
        let said = with(device).fails("check plan.toml");
        assert_says(
            &said,
            &[
                "plan.toml:",
                "node left cannot keep a superframe's timing",
                "RAK4631",
            ],
        );
    }
    assert_says(
        &with("'tidelab'\nmodel = 'rak4631'").ok("check plan.toml"),
        &["left beacons every 62 s"],
    );
}
