//! The bytes of a file, unpacked, where they can be read again and again.

use std::io::{self, Read};
use std::path::PathBuf;
use std::sync::Arc;

use datafusion::arrow::array::{AsArray, UInt8Array};
use datafusion::arrow::buffer::ScalarBuffer;
use datafusion::arrow::datatypes::UInt8Type;
use datafusion::datasource::file_format::file_compression_type::FileCompressionType;
use datafusion::prelude::SessionContext;
use futures::TryStreamExt;

use super::refusal;
use crate::common::diagnostic::{Result, file_error};
use crate::io::shelf::{Piece, Shelf};
use crate::io::{File, local_path};

/// So many bytes are stored, or decoded, at a time.
pub(super) const BLOCK: usize = 256 << 10;

pub(super) enum Bytes {
    Local(PathBuf),
    Stored(Vec<Piece>),
}

fn store(shelf: &Shelf, block: Vec<u8>) -> Result<Piece> {
    shelf.put(Arc::new(UInt8Array::from(block)))
}

/// The next [`BLOCK`] of `reader`. It is shorter only at the end.
pub(super) fn next_block(reader: &mut dyn Read) -> io::Result<Vec<u8>> {
    let mut block = Vec::with_capacity(BLOCK);
    reader.take(BLOCK as u64).read_to_end(&mut block)?;
    Ok(block)
}

impl Bytes {
    pub fn in_memory(bytes: Vec<u8>) -> Result<Self> {
        Ok(Self::Stored(vec![store(&Shelf::default(), bytes)?]))
    }

    /// A remote file is downloaded.
    pub async fn of(ctx: &SessionContext, file: &File, shelf: &Shelf) -> Result<Self> {
        if let Some(path) = local_path(&file.url) {
            return Ok(Self::Local(path));
        }
        let (mut pieces, mut block) = (Vec::new(), Vec::new());
        let mut stream = file.stream(ctx).await?;
        while let Some(received) = stream.try_next().await? {
            block.extend_from_slice(&received);
            if block.len() >= BLOCK {
                pieces.push(store(shelf, std::mem::take(&mut block))?);
            }
        }
        pieces.push(store(shelf, block)?);
        Ok(Self::Stored(pieces))
    }

    /// `name` is for messages.
    pub fn unpacked(self, name: &str, shelf: &Shelf) -> Result<Self> {
        let Some(compression) = compression_of(&self.start(name)?) else {
            return Ok(self);
        };
        let mut reader = compression.convert_read(self.open()?)?;
        let mut pieces = Vec::new();
        loop {
            let block = next_block(&mut reader).map_err(|cause| {
                refusal(name, cause, "the compressed file is damaged or cut short")
            })?;
            if block.is_empty() {
                return Ok(Self::Stored(pieces));
            }
            pieces.push(store(shelf, block)?);
        }
    }

    /// Enough of the first bytes to tell their form.
    pub fn start(&self, name: &str) -> Result<Vec<u8>> {
        let mut start = Vec::new();
        match self.open()?.take(2000).read_to_end(&mut start) {
            Ok(_) => Ok(start),
            Err(cause) => Err(file_error("read", name.as_ref(), cause)),
        }
    }

    pub fn open(&self) -> Result<Box<dyn Read + Send>> {
        Ok(match self {
            Self::Local(path) => {
                let file = std::fs::File::open(path);
                Box::new(file.map_err(|cause| file_error("read", path, cause))?)
            }
            Self::Stored(pieces) => Box::new(PieceReader {
                pieces: pieces.clone().into_iter(),
                current: io::Cursor::new(Vec::new().into()),
            }),
        })
    }
}

struct PieceReader {
    pieces: std::vec::IntoIter<Piece>,
    current: io::Cursor<ScalarBuffer<u8>>,
}

impl Read for PieceReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.current.read(buffer)?;
            if count > 0 || buffer.is_empty() {
                return Ok(count);
            }
            let Some(piece) = self.pieces.next() else {
                return Ok(0);
            };
            let array = piece.get().map_err(io::Error::other)?;
            let bytes = array.as_primitive::<UInt8Type>().values().clone();
            self.current = io::Cursor::new(bytes);
        }
    }
}

fn compression_of(bytes: &[u8]) -> Option<FileCompressionType> {
    Some(match bytes {
        [0x1f, 0x8b, ..] => FileCompressionType::GZIP,
        // Then comes the start of a block, or the end of an empty file.
        [b'B', b'Z', b'h', b'1'..=b'9', 0x31, 0x41, 0x59, ..]
        | [b'B', b'Z', b'h', b'1'..=b'9', 0x17, 0x72, ..] => FileCompressionType::BZIP2,
        [0x28, 0xb5, 0x2f, 0xfd, ..] => FileCompressionType::ZSTD,
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => FileCompressionType::XZ,
        _ => return None,
    })
}
