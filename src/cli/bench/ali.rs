//! `esgw bench ali`.

use super::Target;
use crate::base::Key;
use crate::bench::ali;
use crate::cli::Failure;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    target: Target,
    key: Key,
}

pub async fn run(Arguments { target, key }: Arguments) -> Result<(), Failure> {
    let config = target.load()?;
    if let Some(e2) = &config.e2 {
        println!(
            "E2:  {}",
            ali::query_e2(e2.listen, key, &e2.table).await.map_err(Failure::other)?.answer
        );
    }
    if let Some(mlp) = &config.mlp {
        println!("MLP: {}", ali::query_mlp(mlp.listen, key).await.map_err(Failure::other)?.answer);
    }
    Ok(())
}
