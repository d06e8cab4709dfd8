//! The package as the program makes it, judged by osslsigncode, openssl and unzip.

mod contents;
mod fixture;
mod own_certificate;
mod signatures;
