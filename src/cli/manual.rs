//! `esgw man` and `esgw completions`.

use std::io::{self, Write};

use clap::Command;
use clap_complete::Shell;
use clap_mangen::Man;

use super::{Failure, output};

const CLOSING: &str = "\
.SH EXIT STATUS
0 if all is well; 1 if the command failed or calls cannot be delivered; \
2 for wrong usage or an invalid configuration; 3 if no daemon answers.
.SH ENVIRONMENT
ESGW_TOKEN holds the console's token. RUST_LOG chooses what is logged.
.SH FILES
/etc/esgw/esgw.toml, /var/lib/esgw, /usr/share/doc/esgw/operating.md
";

pub fn completions(shell: Shell, mut command: Command) -> Result<(), Failure> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, "esgw", &mut script);
    Ok(output::print(String::from_utf8_lossy(&script))?)
}

/// One page that holds every command.
pub fn man(command: Command) -> Result<(), Failure> {
    let mut command = command.disable_help_subcommand(true);
    command.build();
    let (man, mut page) = (Man::new(command.clone()), Vec::new());
    man.render_title(&mut page)?;
    man.render_name_section(&mut page)?;
    man.render_synopsis_section(&mut page)?;
    writeln!(page, ".SH COMMANDS")?;
    describe_commands(&command, &mut page)?;
    Ok(output::print(String::from_utf8_lossy(&page) + CLOSING)?)
}

fn describe_commands(parent: &Command, page: &mut Vec<u8>) -> io::Result<()> {
    for command in parent.get_subcommands().filter(|command| !command.is_hide_set()) {
        writeln!(page, ".SS {}\n.nf", command.get_bin_name().unwrap_or_default())?;
        for line in command.clone().render_help().to_string().lines() {
            writeln!(page, "\\&{}", line.replace('\\', "\\e").replace('-', "\\-"))?;
        }
        writeln!(page, ".fi")?;
        describe_commands(command, page)?;
    }
    Ok(())
}
