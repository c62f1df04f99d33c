//! The arguments of the commands that read a message.

use std::error::Error;
use std::path::PathBuf;
use std::str::FromStr;

use tariffgate_mapping::{CurrencyCode, NetworkId, Options};

use super::{Form, Input, MAX_MESSAGE, message, read};
use crate::console::note;
use crate::failure::Failure;

/// One message in any form.
#[derive(Clone, Debug, Default, clap::Args)]
pub struct MessageArgs {
    /// The input; standard input if it is `-` or left out
    pub file: Option<PathBuf>,
    /// The input's form [default: detected]
    #[arg(long, value_name = "FORM", ignore_case = true)]
    pub from: Option<Form>,
    /// How its XML is to be understood.
    #[command(flatten)]
    pub mapping: MappingArgs,
}

impl MessageArgs {
    /// Reads the message. Its notes are for the caller to print, with [`Input::print_notes`].
    pub fn read(&self) -> Result<Input, Failure> {
        let options = self.mapping.options()?;
        let bytes = read(self.file.as_deref(), MAX_MESSAGE)?;
        Ok(message(&bytes, self.from, &options)?)
    }
}

impl Input {
    /// Writes the notes to standard error.
    pub fn print_notes(&self) {
        self.notes.iter().for_each(note);
    }
}

/// The mapping options that bear on reading XML.
#[derive(Clone, Debug, Default, clap::Args)]
pub struct MappingArgs {
    /// The XML has chargeUnitTimeInterval with its high octet first
    #[arg(long, help_heading = "Mapping")]
    pub swap_interval_octets: bool,
    /// Read this networkIdentification text as this network, such as 023580054=0.2.244.5.4
    #[arg(long = "alias", value_name = "TEXT=OID", value_parser = pair::<String, NetworkId>, help_heading = "Mapping")]
    pub aliases: Vec<(String, NetworkId)>,
    /// The origination for a networkIdentification that is no OID and has no alias
    #[arg(long, value_name = "OID", help_heading = "Mapping")]
    pub fallback_network: Option<NetworkId>,
    /// The number agreed for a currency that ES 201 296 does not name, such as CNY=28
    #[arg(long = "currency", value_name = "CODE=NUMBER", value_parser = pair::<CurrencyCode, u16>, help_heading = "Mapping")]
    pub currencies: Vec<(CurrencyCode, u16)>,
}

impl MappingArgs {
    /// The options, unless two of them contradict each other.
    pub fn options(&self) -> Result<Options, Failure> {
        let mut options = Options::default();
        options.swap_interval_octets = self.swap_interval_octets;
        options.fallback_network = self.fallback_network.clone();
        for (text, network) in &self.aliases {
            let earlier = options
                .aliases
                .insert(text.to_ascii_uppercase(), network.clone());
            if let Some(earlier) = earlier.filter(|earlier| earlier != network) {
                return Err(Failure::usage(format_args!(
                    "--alias {text} is both {earlier} and {network}"
                )));
            }
        }
        for (code, number) in &self.currencies {
            options
                .currencies
                .add(*code, *number)
                .map_err(Failure::usage)?;
        }
        Ok(options)
    }
}

fn pair<K, V>(text: &str) -> Result<(K, V), Box<dyn Error + Send + Sync>>
where
    K: FromStr<Err: Error + Send + Sync + 'static>,
    V: FromStr<Err: Error + Send + Sync + 'static>,
{
    let halves = text.rsplit_once('=');
    let (key, value) = halves.ok_or("there is no = between the two halves")?;
    Ok((key.trim().parse()?, value.trim().parse()?))
}
