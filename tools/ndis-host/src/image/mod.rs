//! Reading a `.sys` file. Nothing here runs its code.

pub(crate) mod binding;
mod mapped;
mod symbols;

use std::collections::BTreeMap;
use std::io::Read;
use std::ops::Range;
use std::path::{Path, PathBuf};

use ndis_abi::KI_USER_SHARED_DATA;
use object::LittleEndian as LE;
use object::pe;
use object::read::pe::{ImageOptionalHeader, PeFile64};

use self::binding::Binding;
pub(crate) use self::mapped::MappedImage;
use crate::kernel::pages::PAGE;

/// Of the file, and of the image in memory.
const LARGEST: usize = 64 << 20;

/// `int 0x29`, which is what `__fastfail` compiles to.
const FAST_FAIL: [u8; 2] = [0xCD, 0x29];

#[derive(Debug, thiserror::Error)]
pub enum ImageError {
    #[error(transparent)]
    Unreadable(#[from] std::io::Error),
    #[error("it is not a 64-bit Windows image: {0}")]
    Malformed(#[from] object::Error),
    #[error("{0}")]
    Unusable(String),
    /// The names, by module.
    #[error("it imports {}, which the host does not know", list_imports(.0))]
    UnknownImports(BTreeMap<String, Vec<String>>),
}

fn list_imports(names: &BTreeMap<String, Vec<String>>) -> String {
    names.iter().map(|(module, names)| format!("{} from {module}", names.join(", "))).collect::<Vec<_>>().join(" and ")
}

fn unusable<T>(cause: impl Into<String>) -> Result<T, ImageError> {
    Err(ImageError::Unusable(cause.into()))
}

#[derive(Clone, Debug)]
pub struct Section {
    pub name: String,
    /// Offsets in [`Image::bytes`].
    pub range: Range<usize>,
    pub is_writable: bool,
    pub is_executable: bool,
}

#[derive(Clone, Debug)]
pub struct Import {
    pub module: &'static str,
    pub name: &'static str,
    /// The offset of its entry in the import address table.
    pub slot: usize,
    binding: Binding,
}

impl Import {
    /// Otherwise a call to it stops the machine.
    pub fn is_implemented(&self) -> bool {
        self.binding.is_implemented()
    }
}

/// A driver image, checked and laid out as it will be in memory.
#[derive(Debug)]
pub struct Image {
    path: PathBuf,
    bytes: Vec<u8>,
    preferred_base: u64,
    entry: usize,
    sections: Vec<Section>,
    relocations: Vec<usize>,
    imports: Vec<Import>,
    /// The offsets of addresses inside KUSER_SHARED_DATA.
    shared_data_addresses: Vec<usize>,
    stack_cookie: Option<usize>,
    symbols_id: Option<[u8; 16]>,
}

impl Image {
    pub fn open(path: &Path) -> Result<Self, ImageError> {
        let mut file = Vec::new();
        std::fs::File::open(path)?.take(LARGEST as u64 + 1).read_to_end(&mut file)?;
        Self::parse(&file, path)
    }

    /// `path` names the image in reports, and its PDB is looked for beside it.
    pub fn parse(file: &[u8], path: &Path) -> Result<Self, ImageError> {
        if file.len() > LARGEST {
            return unusable("the file is larger than 64 MiB");
        }
        let pe = PeFile64::parse(file)?;
        let (coff, header) = (&pe.nt_headers().file_header, &pe.nt_headers().optional_header);
        if coff.machine.get(LE) != pe::IMAGE_FILE_MACHINE_AMD64 {
            return unusable("its file header names a machine other than x64");
        }
        if header.subsystem() != pe::IMAGE_SUBSYSTEM_NATIVE {
            return unusable("its optional header says that it is a program or a DLL, not a kernel driver");
        }
        if coff.characteristics.get(LE) & pe::IMAGE_FILE_RELOCS_STRIPPED != 0 {
            return unusable("its file header says that it cannot be relocated");
        }
        let size = header.size_of_image() as usize;
        if size > LARGEST {
            return unusable("its optional header claims more than 64 MiB of memory");
        }
        let mut image = Self {
            path: path.into(),
            bytes: vec![0; size],
            preferred_base: header.image_base(),
            entry: header.address_of_entry_point() as usize,
            sections: Vec::new(),
            relocations: Vec::new(),
            imports: Vec::new(),
            shared_data_addresses: Vec::new(),
            stack_cookie: None,
            symbols_id: object::Object::pdb_info(&pe).ok().flatten().map(|info| info.guid()),
        };
        image.lay_out(&pe)?;
        image.read_relocations(&pe)?;
        image.read_imports(&pe)?;
        image.find_stack_cookie(&pe)?;
        // Code and data hold them as plain 64-bit numbers, of which 52 bits are too many to match by chance.
        let is_inside =
            |offset: &usize| image.word(*offset).is_some_and(|word| word & !(PAGE as u64 - 1) == KI_USER_SHARED_DATA);
        image.shared_data_addresses = (0..size).filter(is_inside).collect();
        if !image.sections.iter().any(|section| section.is_executable && section.range.contains(&image.entry)) {
            return unusable(format!("its entry point at {:#x} is not in a code section", image.entry));
        }
        Ok(image)
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub fn sections(&self) -> &[Section] {
        &self.sections
    }

    pub fn imports(&self) -> &[Import] {
        &self.imports
    }

    /// Its functions by offset, from the PDB beside it. Empty if there is none, or it is of another build.
    pub fn functions(&self) -> Vec<(Range<usize>, String)> {
        self.symbols_id.and_then(|id| symbols::functions(&self.path.with_extension("pdb"), id)).unwrap_or_default()
    }

    fn lay_out(&mut self, pe: &PeFile64<'_>) -> Result<(), ImageError> {
        for section in pe.section_table().iter() {
            let name = section.raw_name().escape_ascii().to_string();
            let start = section.virtual_address.get(LE) as usize;
            let range = start..start + section.virtual_size.get(LE) as usize;
            let follows_the_last = self.sections.last().map_or(0, |last| last.range.end) <= start;
            if !start.is_multiple_of(PAGE) || range.end > self.bytes.len() || !follows_the_last {
                return unusable(format!("section {name} is misaligned, overlaps another or lies outside the image"));
            }
            let Ok(data) = section.pe_data(pe.data()) else {
                return unusable(format!("section {name} runs past the end of the file"));
            };
            self.bytes[start..][..data.len()].copy_from_slice(data);
            let has = |flag| section.characteristics.get(LE) & flag != 0;
            let (is_writable, is_executable) = (has(pe::IMAGE_SCN_MEM_WRITE), has(pe::IMAGE_SCN_MEM_EXECUTE));
            if is_writable && is_executable {
                return unusable(format!("section {name} is both writable and executable"));
            }
            self.sections.push(Section { name, range, is_writable, is_executable });
        }
        Ok(())
    }

    fn read_relocations(&mut self, pe: &PeFile64<'_>) -> Result<(), ImageError> {
        let Some(mut blocks) = pe.data_directories().relocation_blocks(pe.data(), &pe.section_table())? else {
            return Ok(());
        };
        while let Some(block) = blocks.next()? {
            for relocation in block {
                let offset = relocation.virtual_address as usize;
                if relocation.typ != pe::IMAGE_REL_BASED_DIR64 || offset + 8 > self.bytes.len() {
                    return unusable(format!("the relocation at {offset:#x} is not a 64-bit address inside the image"));
                }
                self.relocations.push(offset);
            }
        }
        Ok(())
    }

    /// The offsets of those instructions. The same two bytes may occur inside others, so the code is decoded.
    fn fast_fails(&self) -> impl Iterator<Item = usize> {
        let code = self.sections.iter().filter(|section| section.is_executable).map(|section| section.range.clone());
        let suspect = code.filter(|range| self.bytes[range.clone()].windows(2).any(|bytes| bytes == FAST_FAIL));
        let decode =
            |range: Range<usize>| iced_x86::Decoder::with_ip(64, &self.bytes[range.clone()], range.start as u64, 0);
        let instructions = suspect.flat_map(decode).map(|instruction| instruction.ip() as usize);
        instructions.filter(|offset| self.bytes[*offset..].starts_with(&FAST_FAIL))
    }

    fn word(&self, offset: usize) -> Option<u64> {
        self.bytes.get(offset..)?.first_chunk().copied().map(u64::from_le_bytes)
    }

    fn find_stack_cookie(&mut self, pe: &PeFile64<'_>) -> Result<(), ImageError> {
        const COOKIE: usize = std::mem::offset_of!(pe::ImageLoadConfigDirectory64, security_cookie);
        let Some(directory) = pe.data_directory(pe::IMAGE_DIRECTORY_ENTRY_LOAD_CONFIG) else { return Ok(()) };
        let start = directory.virtual_address.get(LE) as usize;
        let has_cookie = self.word(start).is_some_and(|size| size as u32 as usize >= COOKIE + 8);
        let address = self.word(start + COOKIE).filter(|address| has_cookie && *address != 0);
        self.stack_cookie = address.map(|address| address.wrapping_sub(self.preferred_base) as usize);
        if self.stack_cookie.is_some_and(|offset| self.word(offset).is_none()) {
            return unusable("its load configuration puts the stack cookie outside the image");
        }
        Ok(())
    }

    fn read_imports(&mut self, pe: &PeFile64<'_>) -> Result<(), ImageError> {
        const MOST_IMPORTS: usize = 4096;
        let Some(table) = pe.import_table()? else { return Ok(()) };
        let text = |bytes: &[u8]| bytes[..bytes.len().min(200)].escape_ascii().to_string();
        let mut descriptors = table.descriptors()?;
        let (mut unknown, mut count) = (BTreeMap::<String, Vec<String>>::new(), 0);
        for _ in 0..MOST_IMPORTS {
            let Some(descriptor) = descriptors.next()? else {
                return if unknown.is_empty() { Ok(()) } else { Err(ImageError::UnknownImports(unknown)) };
            };
            let module = text(table.name(descriptor.name.get(LE))?);
            let (names, mut slot) = (descriptor.original_first_thunk.get(LE), descriptor.first_thunk.get(LE) as usize);
            let mut thunks = table.thunks(if names == 0 { slot as u32 } else { names })?;
            while let Some(thunk) = thunks.next::<pe::ImageNtHeaders64>()? {
                let name = match table.import::<pe::ImageNtHeaders64>(thunk)? {
                    object::read::pe::Import::Name(_, name) => text(name),
                    object::read::pe::Import::Ordinal(ordinal) => format!("ordinal {ordinal}"),
                };
                if slot + 8 > self.bytes.len() || count == MOST_IMPORTS {
                    return unusable(format!("the import table entry of {name} is outside the image, or one too many"));
                }
                match Binding::find(&module, &name) {
                    Some(binding @ Binding { module, name, .. }) => {
                        self.imports.push(Import { module, name, slot, binding })
                    }
                    None => unknown.entry(module.clone()).or_default().push(name),
                }
                (slot, count) = (slot + 8, count + 1);
            }
        }
        unusable("its import table names more than 4,096 modules")
    }
}
