//! One spelling for each street and place, so that a caller's address meets the MSAG's.

const FULL_WIDTH_OFFSET: u32 = 'Ａ' as u32 - 'A' as u32;

/// Upper case, without accents or punctuation.
fn plain(text: &str) -> String {
    let letters = text.chars().flat_map(char::to_uppercase);
    letters
        .filter_map(|letter| match letter {
            '\'' | '’' | '\u{300}'..='\u{36f}' => None,
            'À'..='Å' => Some('A'),
            'Ç' => Some('C'),
            'È'..='Ë' => Some('E'),
            'Ì'..='Ï' => Some('I'),
            'Ñ' => Some('N'),
            'Ò'..='Ö' => Some('O'),
            'Ù'..='Ü' => Some('U'),
            'Ａ'..='Ｚ' | '０'..='９' => char::from_u32(u32::from(letter) - FULL_WIDTH_OFFSET),
            _ if letter.is_alphanumeric() => Some(letter),
            _ => Some(' '),
        })
        .collect()
}

/// A community or county.
pub fn place(text: &str) -> String {
    plain(text).split_whitespace().map(short).collect::<Vec<_>>().join(" ")
}

/// A whole street name, with its directionals and suffix.
pub fn street(text: &str) -> String {
    let dotted = [("N.E.", "NE "), ("N.W.", "NW "), ("S.E.", "SE "), ("S.W.", "SW ")];
    let text = dotted.iter().fold(text.to_uppercase(), |text, (from, to)| text.replace(from, to));
    let text = plain(&text);
    let words: Vec<_> = text.split_whitespace().collect();
    // In "North St" the directional is the name, and "N St" is another street.
    let end = words.iter().rposition(|word| direction(word).is_none());
    let name = end.filter(|&end| suffix(words[end]).is_some()).and_then(|end| end.checked_sub(1));
    let name = name.filter(|&name| words[..=name].iter().all(|word| direction(word).is_some()));
    let words = words.iter().enumerate();
    let words = words.map(|(index, &word)| if Some(index) == name { word } else { short(word) });
    words.collect::<Vec<_>>().join(" ")
}

/// The postal code of a state, province or territory.
pub fn state(text: &str) -> String {
    const STATES: &str = "AL ALABAMA,AK ALASKA,AZ ARIZONA,AR ARKANSAS,CA CALIFORNIA,CO COLORADO,\
        CT CONNECTICUT,DE DELAWARE,DC DISTRICTOFCOLUMBIA,FL FLORIDA,GA GEORGIA,HI HAWAII,ID IDAHO,\
        IL ILLINOIS,IN INDIANA,IA IOWA,KS KANSAS,KY KENTUCKY,LA LOUISIANA,ME MAINE,MD MARYLAND,\
        MA MASSACHUSETTS,MI MICHIGAN,MN MINNESOTA,MS MISSISSIPPI,MO MISSOURI,MT MONTANA,\
        NE NEBRASKA,NV NEVADA,NH NEWHAMPSHIRE,NJ NEWJERSEY,NM NEWMEXICO,NY NEWYORK,\
        NC NORTHCAROLINA,ND NORTHDAKOTA,OH OHIO,OK OKLAHOMA,OR OREGON,PA PENNSYLVANIA,\
        RI RHODEISLAND,SC SOUTHCAROLINA,SD SOUTHDAKOTA,TN TENNESSEE,TX TEXAS,UT UTAH,VT VERMONT,\
        VA VIRGINIA,WA WASHINGTON,WV WESTVIRGINIA,WI WISCONSIN,WY WYOMING,PR PUERTORICO,GU GUAM,\
        VI VIRGINISLANDS,AB ALBERTA,BC BRITISHCOLUMBIA,MB MANITOBA,NB NEWBRUNSWICK,\
        NL NEWFOUNDLANDANDLABRADOR,NS NOVASCOTIA,NT NORTHWESTTERRITORIES,NU NUNAVUT,ON ONTARIO,\
        PE PRINCEEDWARDISLAND,QC QUEBEC,SK SASKATCHEWAN,YT YUKON";
    let name = plain(text).replace(' ', "");
    let mut states = STATES.split(',').filter_map(|state| state.split_once(' '));
    states.find(|&(_, full)| full == name).map_or(name, |(code, _)| code.into())
}

fn short(word: &str) -> &str {
    direction(word).or_else(|| suffix(word)).unwrap_or(match word {
        "SAINT" => "ST",
        "SAINTE" => "STE",
        "MOUNT" => "MT",
        "FORT" => "FT",
        "TOWNSHIP" => "TWP",
        "COUNTY" => "CO",
        "JUNIOR" => "JR",
        "FIRST" => "1ST",
        "SECOND" => "2ND",
        "THIRD" => "3RD",
        "FOURTH" => "4TH",
        "FIFTH" => "5TH",
        "SIXTH" => "6TH",
        "SEVENTH" => "7TH",
        "EIGHTH" => "8TH",
        "NINTH" => "9TH",
        "TENTH" => "10TH",
        _ => word,
    })
}

fn direction(word: &str) -> Option<&'static str> {
    Some(match word {
        "N" | "NORTH" => "N",
        "S" | "SOUTH" => "S",
        "E" | "EAST" => "E",
        "W" | "WEST" => "W",
        "NE" | "NORTHEAST" => "NE",
        "NW" | "NORTHWEST" => "NW",
        "SE" | "SOUTHEAST" => "SE",
        "SW" | "SOUTHWEST" => "SW",
        _ => return None,
    })
}

/// The commoner suffixes of USPS Publication 28.
fn suffix(word: &str) -> Option<&'static str> {
    Some(match word {
        "ALY" | "ALLEY" => "ALY",
        "AVE" | "AV" | "AVENUE" => "AVE",
        "BLVD" | "BOUL" | "BOULEVARD" => "BLVD",
        "BYP" | "BYPASS" => "BYP",
        "CIR" | "CIRCLE" => "CIR",
        "CRES" | "CRESCENT" => "CRES",
        "CT" | "COURT" => "CT",
        "CTR" | "CENTER" | "CENTRE" => "CTR",
        "CV" | "COVE" => "CV",
        "DR" | "DRIVE" => "DR",
        "EXPY" | "EXPRESSWAY" => "EXPY",
        "EXT" | "EXTENSION" => "EXT",
        "FWY" | "FREEWAY" => "FWY",
        "HTS" | "HEIGHTS" => "HTS",
        "HWY" | "HIGHWAY" => "HWY",
        "LN" | "LANE" => "LN",
        "PKWY" | "PKY" | "PARKWAY" => "PKWY",
        "PL" | "PLACE" => "PL",
        "PLZ" | "PLAZA" => "PLZ",
        "PT" | "POINT" => "PT",
        "RD" | "ROAD" => "RD",
        "RDG" | "RIDGE" => "RDG",
        "RTE" | "RT" | "ROUTE" => "RTE",
        "SQ" | "SQUARE" => "SQ",
        "ST" | "STR" | "STREET" => "ST",
        "TER" | "TERR" | "TERRACE" => "TER",
        "TPKE" | "TURNPIKE" => "TPKE",
        "TRL" | "TRAIL" => "TRL",
        "WAY" | "WY" => "WAY",
        "XING" | "CROSSING" => "XING",
        _ => return None,
    })
}
