//! Generates the message types, with no `protoc`.

use std::error::Error;
use std::path::PathBuf;
use std::{env, fs};

use micropb_gen::config::OptionalRepr;
use micropb_gen::{Config, Generator};

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=proto");
    let out = PathBuf::from(env::var("OUT_DIR")?);

    let mut compiler = protox::Compiler::new(["proto"])?;
    compiler
        .include_source_info(true)
        .include_imports(true)
        .open_file("air.proto")?;
    let descriptors = out.join("link.fdset");
    fs::write(&descriptors, compiler.encode_file_descriptor_set())?;

    let everything = Config::new()
        .optional_repr(OptionalRepr::Option)
        .no_accessors(true)
        .max_bytes(32);
    let mut generator = Generator::new();
    generator
        .use_container_heapless()
        .configure(".", everything)
        .configure(
            ".tidelab.link.Configured.error",
            Config::new().max_bytes(96),
        )
        .configure(".tidelab.link.Load.chunk", Config::new().max_bytes(64))
        .configure(".tidelab.link.Routing.flows", Config::new().max_len(8))
        .configure(".tidelab.link.Routing.weights", Config::new().max_len(6))
        .configure(".tidelab.air", Config::new().max_bytes(255))
        .configure(".tidelab.link.Ping.targets", Config::new().max_len(32));
    generator.compile_fdset_file(descriptors, out.join("link.rs"))?;

    #[cfg(feature = "host")]
    tonic_prost_build::configure()
        .build_transport(false)
        .compile_fds(protox::compile(["agent.proto"], ["proto"])?)?;
    Ok(())
}
