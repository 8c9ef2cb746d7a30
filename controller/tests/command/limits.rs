//! Logs beyond the stated limits, and long ones, under a cap on memory.

use std::process::Command;

use proptest::prelude::*;
use tidelab::import::{Request, import};

use crate::common::{Folder, assert_says, gzip};

/// Its exit status, and all that it said. The cap is on the heap, in megabytes.
fn capped(folder: &Folder, cap: u32, arguments: &str) -> (Option<i32>, String) {
    let line = format!("ulimit -d {}; exec \"$0\" {arguments} 2>&1", cap * 1024);
    let output = Command::new("sh")
        .args(["-c", &line, env!("CARGO_BIN_EXE_tidelab")])
        .current_dir(folder.path("."))
        .output()
        .unwrap();
    (
        output.status.code(),
        String::from_utf8_lossy(&output.stdout).into(),
    )
}

#[test]
fn what_is_beyond_a_limit_is_refused_and_leaves_nothing() {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::best());
    std::io::Write::write_all(&mut packer, "-80\n".repeat(1 << 18).as_bytes()).unwrap();
    let bomb = [gzip("rssi\n"), packer.finish().unwrap().repeat(8000)].concat();
    let nodes = (0..20_000)
        .map(|node| format!("n{node},-80\n"))
        .collect::<String>();
    let links = (0..120_000)
        .map(|link| format!("a{},b{},-80\n", link / 400, link % 400))
        .collect::<String>();
    let logs: [(Vec<u8>, &str); 8] = [
        (
            format!("rssi\n-80\n{}\n", "7".repeat(200 << 20)).into(),
            "line 3: it is longer than 1 MiB",
        ),
        (
            "x".repeat(3 << 20).into(),
            "line 1: it is longer than 1 MiB",
        ),
        ("[".repeat(1 << 20).into(), "nested over 128 deep"),
        ("{\"a\":".repeat(100_000).into(), "nested over 128 deep"),
        (
            format!("{{\"a\":[{}1]}}", "1,".repeat(4 << 20)).into(),
            "a record is longer than 1 MiB",
        ),
        (bomb.clone(), "unpacks to over 200 times its size"),
        (format!("sender,rssi\n{nodes}").into(), "over 10000 nodes"),
        (format!("tx,rx,rssi\n{links}").into(), "over 100000 links"),
    ];
    for (log, why) in logs {
        let folder = Folder::with("log", log);
        let (status, said) = capped(&folder, 150, "import log -o out");
        assert_eq!(
            (status, folder.files()),
            (Some(1), vec!["log".to_owned()]),
            "{why}: {said}"
        );
        assert_says(&said, &["log", why]);
    }
    let (status, said) = capped(&Folder::with("plan", bomb), 150, "check plan");
    assert!(
        status == Some(1) && said.contains("unpacks to over"),
        "{said}"
    );
}

#[test]
fn a_log_larger_than_the_memory_is_imported_and_exported() {
    let row = |seq: u32| {
        format!(
            "{},{},-80,{}\n",
            1_719_748_800 + seq,
            seq + seq / 100,
            "x".repeat(1200)
        )
    };
    let folder = Folder::with(
        "log",
        "time,seq,rssi,payload\n".to_owned() + &(0..60_000).map(row).collect::<String>(),
    );
    let (status, said) = capped(&folder, 64, "import log -o out");
    assert!(
        status == Some(0) && said.contains("60000 receptions and 599 losses"),
        "{said}"
    );
    assert_eq!(
        capped(&folder, 24, "export out --format json -o out.json"),
        (Some(0), String::new())
    );
    assert!(folder.path("out.json").metadata().unwrap().len() > 24 << 20);
}

const SAMPLES: [&[u8]; 7] = [
    b"date;time;seq;RSSI (dBm);lat;lon;distance\n30/06/2024;12:00:00;1;-90,5;38,6;-9,1;1.200\n30/06/2024;12:00:09;4;-91;38,6;-9,1;9\n",
    b"time,from,sender name,sender lat,rx snr,payload,rx rssi\n12:00:00,-5,a,1,6.2,\"seq 1\"\n-91,12:00:30,-5,a,0,0,\"seq 3\"\n-80,",
    b"JSON up: {\"rxpk\":[{\"time\":\"2024-06-30T12:00:00Z\",\"datr\":\"SF9BW125\",\"rssi\":-97,\"data\":\"QDQSASYAAAABqgECAwQ=\"}]}\n",
    b"{\"channels\":[11]}\ndatetime,src,dst,channel,mean_rssi,pdr\n2018-01-11 16:00:00,0,1,11,-99.0,0.8\n",
    b"[Sun Jun 30 12:00:00 2024] Received packet 'hello 4' with RSSI -91\nSNR: 4\n",
    b"\xa1\xb2\xc3\xd4\0\x02\0\x04\0\0\0\0\0\0\0\0\0\0\0\xff\0\0\0\x7f\x60\0\0\0\0\0\0\0\0\0\0\x20\0\0\0\x20\
      \0\0\x10\0\x28\0\0\xa0\x20\0\0\0\x85\x09\xa0\0\x08\0\0\0\x01\x02\x03\x04\x05\x06\x01\x02\x03\x04\x05\x06",
    b"\xa1\xb2\xc3\xd4\0\x02\0\x04\0\0\0\0\0\0\0\0\0\0\0\xff\0\0\x01\x1b\x60\0\0\0\0\0\0\0\0\0\0\x16\0\0\0\x16\
      \0\0\x0c\0\x01\0\x04\0\0\0\xc2\xc2\x41\x88\x03\x07\0\xff\xff\x34\x12\0",
];

proptest! {
    #![proptest_config(ProptestConfig { cases: 600, ..ProptestConfig::default() })]

    #[test]
    fn a_damaged_log_is_read_or_refused_and_never_panics(
        sample in 0..SAMPLES.len(),
        edits in prop::collection::vec((0..400usize, prop_oneof![any::<u8>(), prop::sample::select(&b"\n\",;:-9e{[ \0"[..])], 0..3u8), 0..5),
    ) {
        let mut log = SAMPLES[sample].to_vec();
        for (place, byte, edit) in edits {
            let place = place % log.len();
            log.splice(place..place + usize::from(edit < 2), (edit > 0).then_some(byte));
        }
        let folder = Folder::with("log", log);
        let logs = [folder.path("log")];
        let request = Request { logs: &logs, plan: None, tx: None, rx: None, columns: &[], zone: None, date_order: None };
        let outcome = import(&request, &folder.path("out"));
        prop_assert_eq!(folder.files().len(), 1 + usize::from(outcome.is_ok()));
    }
}
