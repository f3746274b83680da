//! `bind WASM_FILE OUT_DIR`

use std::env;
use std::error::Error;

use wasm_bindgen_cli_support::Bindgen;

fn main() -> Result<(), Box<dyn Error>> {
    let (Some(wasm), Some(out)) = (env::args_os().nth(1), env::args_os().nth(2)) else {
        return Err("usage: bind WASM_FILE OUT_DIR".into());
    };
    Ok(Bindgen::new().input_path(wasm).nodejs(true)?.generate(out)?)
}
