//! `routing` in the simulator.

use serde_json::Value;

use crate::common::{
    Folder, Row, assert_near, assert_says, disk, edited, number, rows, shared, simulate,
};

const PROTOCOLS: [&str; 8] = [
    "multi-criteria",
    "hop-count",
    "max-min-energy",
    "leach-c",
    "aodv",
    "dsr",
    "dsdv",
    "beeadhoc",
];

/// Each hears only the next, and the first sends to the last.
fn line(nodes: usize, protocol: &str, keys: &str) -> String {
    let flows = format!(
        "flows = [{{ from = 'n0', to = 'n{}', every = '1 s', size = 50 }}]",
        nodes - 1
    );
    disk(&Vec::from_iter(
        (0..nodes).map(|node| (100.0 * node as f64, 0.0)),
    )) + &format!(
        "[[steps]]\nmode = 'routing'\nprotocol = '{protocol}'\n{flows}\nduration = '2 min'\n{keys}\n"
    )
}

fn with_sim(plan: &str, keys: &str) -> String {
    edited(plan, &[("'150 m'", &format!("'150 m', {keys}"))])
}

fn with_batteries(plan: &str, batteries: &[(&str, &str)]) -> String {
    let add = |plan: String, (node, battery): &(&str, &str)| {
        edited(
            &plan,
            &[(
                &format!("{node} = {{"),
                &format!("{node} = {{ battery = '{battery}',"),
            )],
        )
    };
    batteries.iter().fold(plan.into(), add)
}

fn metrics(plan: &str) -> Value {
    simulate(plan).1.remove(0)
}

#[test]
#[ignore = "needs ../shared"]
fn each_protocol_delivers_over_the_four_hops_of_the_shared_mesh() {
    let plan = std::fs::read_to_string(shared("plans/mesh.toml")).unwrap();
    let alone = [
        &plan[..plan.find("[[steps]]").unwrap()],
        &plan[plan.find("[[steps]]\nname = \"routing").unwrap()..],
    ]
    .concat();
    let whole = simulate(&plan).1.remove(4);
    for step in PROTOCOLS
        .map(|protocol| metrics(&edited(&alone, &[("\"aodv\"", &format!("{protocol:?}"))])))
        .iter()
        .chain([&whole])
    {
        println!(
            "{}: {} of {}",
            step["protocol"], step["messages_delivered"], step["messages"]
        );
        assert!(
            step["delivery_ratio"].as_f64() >= Some(0.95)
                && step["messages"].as_u64() > Some(580)
                && step["hops"] == 4.0,
            "{step:#}"
        );
    }
}

/// A hop fails once in 625 with four tries. One in 60 loses all its acknowledgements, and passes
/// for a break.
#[test]
fn retries_carry_each_protocol_over_links_that_lose_a_fifth() {
    for protocol in PROTOCOLS {
        let step = metrics(&with_sim(
            &line(4, protocol, "warm_up = '30 s'"),
            "loss = 0.2",
        ));
        // DSDV then waits for a new number from the destination, in adverts that are lost too.
        let least = if protocol == "dsdv" { 0.5 } else { 0.8 };
        println!("{protocol}: {}", step["delivery_ratio"]);
        assert!(
            step["delivery_ratio"].as_f64() > Some(least)
                && step["duplicates"] == 0
                && step["hops"] == 3.0,
            "{step:#}"
        );
        assert_near(&step["frame_delivery_ratio"], 0.8, 0.06);
    }
}

#[test]
fn the_figures_follow_from_the_exported_tables() {
    let (folder, steps) = simulate(&edited(
        &line(4, "aodv", ""),
        &[("size = 50", "size = 50, reply = true")],
    ));
    let step = &steps[0];
    let [messages, packets] = ["messages", "packets"]
        .map(|table| rows(&folder.ok(&format!("export run --table {table}"))));
    let replies = messages
        .iter()
        .filter(|row| row["source"] == "n3" && !row["answers"].is_empty())
        .count();
    assert!(
        replies == 115
            && messages.len() == 230
            && messages.iter().all(|row| row["delivered"] == "true")
    );
    let latency = messages
        .iter()
        .map(|row| number(row, "latency_s"))
        .sum::<f64>()
        / 230.0;
    assert_near(&step["delay_s"], latency, 1e-5);
    assert_near(&step["round_trip_s"], 2.0 * latency, 1e-4);
    // Two packets of 50 bytes a second, and three frames of 73 bytes for each, at 32 µs a byte with
    // 8 more.
    assert_near(&step["throughput_bit_s"], 800.0, 1.0);
    assert!(
        (0.0078..0.02).contains(&step["median_delay_s"].as_f64().unwrap())
            && step["round_trip_ratio"] == 1.0
    );
    let mut frames: Vec<_> = packets
        .iter()
        .map(|row| {
            (
                &row["kind"][..],
                &row["tx"],
                &row["seq"],
                number(row, "size_bytes"),
            )
        })
        .collect();
    frames.dedup();
    let bytes = |kind: &str| {
        frames
            .iter()
            .filter(|frame| frame.0.starts_with(kind))
            .map(|frame| frame.3)
            .sum::<f64>()
    };
    assert_near(
        &step["control_overhead"],
        bytes("control") / bytes(""),
        1e-5,
    );
    assert!(
        step["energy_j"].is_null() && step["fairness"].is_null() && step["first_death_s"].is_null()
    );
    assert!(
        (0.005..0.05).contains(&step["awake_ratio"].as_f64().unwrap()),
        "{step:#}"
    );
}

/// A frame has 77 bytes with its route. By hand, it costs 420 + 1.9 × 77 µJ to send and 330 + 0.42
/// × 77 to receive. By the first-order model over 100 m, its 616 bits and the 128 of its
/// acknowledgement cost 50 + 130 + 50 nJ each.
#[test]
fn global_knowledge_is_free_and_a_delivered_byte_costs_what_its_model_gives() {
    for (model, microjoules) in [("per-packet", 928.64), ("first-order", 171.12)] {
        let plan = |knowledge| {
            with_sim(
                &line(2, "hop-count", ""),
                &format!("knowledge = '{knowledge}', energy = {{ model = '{model}' }}"),
            )
        };
        let [free, paid] = ["global", "gathered"].map(|knowledge| metrics(&plan(knowledge)));
        assert_near(&free["energy_per_byte_uj"], microjoules / 50.0, 0.02);
        assert!(
            free["control_frames"] == 0
                && paid["energy_j"].as_f64() > Some(free["energy_j"].as_f64().unwrap())
        );
    }
}

/// Listening takes 37 mW, so 95 % of 2 J lasts 51.4 s from when the radios come on, and of 3 J 77
/// s.
#[test]
fn batteries_run_out_by_their_current_and_a_relays_death_is_loss_but_a_destinations_is_a_gap() {
    let energy = "energy = { model = 'current', send = '10 mA', listen = '10 mA', sleep = '1 µA' }";
    let plan = with_batteries(
        &with_sim(&line(5, "aodv", ""), energy),
        &[("n2", "2 J"), ("n4", "3 J"), ("n0", "8 J"), ("n1", "20 J")],
    );
    let (folder, steps) = simulate(&plan);
    let step = &steps[0];
    let vitals = rows(&folder.ok("export run --table vitals"));
    let before = number(&vitals[0], "spent_j") / 0.037;
    assert_near(&step["first_death_s"], 51.35 - before + 0.5, 0.55);
    assert_near(&step["quarter_dead_s"], 77.03 - before + 0.5, 0.55);
    let [one, other] = [8.0, 20.0].map(|joules| 1.0 - 0.037 * (before + 120.0) / joules);
    assert_near(
        &step["fairness"],
        (one + other).powi(2) / (2.0 * (one * one + other * other)),
        0.001,
    );
    assert_near(&step["messages_delivered"], 51.35 - before, 1.5);
    assert_near(&step["messages"], 77.03 - before - 5.0, 1.5);
    assert_says(
        &folder.ok("export run --table events"),
        &["n2,down,its battery is empty"],
    );

    let (folder, steps) = simulate(&edited(&plan, &[("sleep =", "recovery = 0.5, sleep =")]));
    let late = rows(&folder.ok("export run --table messages")).split_off(95);
    assert!(
        steps[0]["deaths"].as_u64() > Some(2) && late.iter().any(|row| row["delivered"] == "true"),
        "{:#}",
        steps[0]
    );
}

#[test]
fn a_weight_for_the_tide_leaves_links_before_they_fade() {
    let plan = tidelab_testplans::file("estuary.toml").unwrap();
    let tsch = &plan[plan.find("mode = ").unwrap()..plan.find("[sim]").unwrap()];
    let frames = |weight: f64| {
        let step = format!(
            "mode = 'routing'\nprotocol = 'multi-criteria'\nweights = {{ tide = {weight} }}\nadvert = '2 min'\nduration = '12 h'\n\
             flows = [{{ from = ['oysters', 'channel'], to = 'quay', every = '30 s' }}]\n"
        );
        let (folder, steps) = simulate(&edited(plan, &[(tsch, &step)]));
        let is_lost = |row: &&Row| row["kind"] == "data" && row["received"] == "false";
        let lost = rows(&folder.ok("export run"))
            .iter()
            .filter(is_lost)
            .count();
        println!(
            "weight {weight}: {} of {} arrived, and {lost} frames were lost",
            steps[0]["messages_delivered"], steps[0]["messages"]
        );
        lost
    };
    assert!(2 * frames(0.3) < frames(0.0));
}

#[test]
fn the_papers_plans_run_their_experiments_and_all_protocols_get_the_same_packets() {
    let folder = Folder::with_ready_plans();
    folder.write(
        "small.toml",
        edited(
            &folder.read("beeadhoc.toml"),
            &[("count = 50", "count = 8"), ("120 s", "30 s")],
        ),
    );
    let result = folder.json("sweep small.toml --only load --seeds 1 -o out");
    assert_eq!(result["experiments"]["load"]["ran"], 12);
    let runs = rows(&folder.read("out/load/runs.csv"));
    let requests = runs
        .iter()
        .filter(|row| row["metric"] == "energy_j" && row["steps.flows.every"] == "2s");
    assert_eq!(requests.count(), 4);
    // The last shard of so many has no run, but every point is checked.
    for (plan, experiment, runs) in [
        ("multi-criteria", "comparison", 600),
        ("beeadhoc", "one-way", 40),
    ] {
        let result = folder.json(&format!("sweep {plan}.toml --shard 5000/5000 -o {plan}"));
        assert_eq!(result["experiments"][experiment]["missing"], runs);
    }
    assert_says(
        &folder.exits(2, "sweep small.toml --only lod -o out").1,
        &["no experiment \"lod\"", "`load`"],
    );

    let offers = |protocol: &str| {
        let (folder, _) = simulate(&edited(
            &line(6, protocol, "warm_up = '10 s'"),
            &[("'n0', to = 'n5'", "['n0', 'n1', 'n2'], to = 'random'")],
        ));
        let messages = rows(&folder.ok("export run --table messages"));
        Vec::from_iter(
            messages
                .iter()
                .map(|row| [&row["source"][..], &row["destination"], &row["time"][..21]].join(" ")),
        )
    };
    assert_eq!(offers("dsr"), offers("leach-c"));
}

#[test]
fn check_names_what_cannot_work_and_timers_follow_the_duty_cycle() {
    let plan = line(3, "dsdv", "");
    let mistakes: [(&str, &str, &[&str]); 7] = [
        ("'dsdv'", "'dsvd'", &["line", "`dsdv`"]),
        ("size = 50", "size = 81", &["81 bytes", "80 or less"]),
        ("to = 'n2'", "to = 'n0'", &["ends where it begins"]),
        ("'2 min'", "'8 s'", &["before its flows begin", "warm_up"]),
        ("'2 min'", "'400 h'", &["12 days"]),
        ("n2 = {", "n2 = { agent = 'none',", &["n2 has no agent"]),
        (
            "'150 m'",
            "'150 m', energy = { model = 'current', send = '9 mA' }",
            &["no `listen`"],
        ),
    ];
    for (old, new, words) in mistakes {
        assert_says(
            &Folder::with("plan.toml", edited(&plan, &[(old, new)])).fails("check plan.toml"),
            words,
        );
    }
    // Three adverts of 210 ms in a period take a quarter of 1 %.
    let radio = plan.lines().find(|line| line.starts_with("radio")).unwrap();
    let lora = edited(
        &plan,
        &[
            (
                radio,
                "radio = { frequency = '868.1 MHz', power = '14 dBm' }",
            ),
            ("region = 'none'", "region = 'EU868'"),
            ("2 min", "1 h"),
        ],
    );
    assert_says(
        &Folder::with("plan.toml", &lora).fails("check plan.toml"),
        &["duty cycle", "slow the flows down"],
    );
    assert_says(
        &Folder::with("plan.toml", edited(&lora, &[("'1 s'", "'1 min'")])).ok("check plan.toml"),
        &["adverts every 4 min 13 s"],
    );
}

#[test]
fn the_network_view_shows_routes_and_batteries() {
    let plan = with_sim(
        &line(4, "beeadhoc", ""),
        "energy = { model = 'per-packet' }",
    );
    let (folder, _) = simulate(&with_batteries(&plan, &[("n1", "0.5 J")]));
    let frame = folder.ok("replay run --view network --size 80x24 --at 2025-01-01T00:01:00");
    let cells = |node: &str| {
        let row = frame
            .lines()
            .find(|line| line.contains(&format!("{node} ")) && line.contains(" up "))
            .unwrap();
        Vec::from_iter(
            row.trim_end_matches('│')
                .split_whitespace()
                .map(String::from),
        )
    };
    assert_says(
        &frame,
        &["Routes", "charge %", "passes to", "carried data lately"],
    );
    assert_eq!(
        ["n0", "n1", "n2"].map(|node| cells(node).pop().unwrap()),
        ["n1", "n2", "n3"],
        "{frame}"
    );
    assert!(
        (80.0..92.0).contains(
            &cells("n1")
                .iter()
                .rev()
                .nth(3)
                .unwrap()
                .parse::<f64>()
                .unwrap()
        ),
        "{frame}"
    );
}
