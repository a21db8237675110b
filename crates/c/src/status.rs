//! Errors as codes with a message. No panic gets past [`guarded`], and none prints.

use std::cell::RefCell;
use std::ffi::{CString, c_char};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Once;

use propagator::{Error, Result};

/// How a call ended. For all but the first, `quarkprop_last_error` tells the cause.
#[repr(C)]
#[derive(Clone, Copy, PartialEq)]
pub enum Status {
    /// It is done.
    Ok = 0,
    /// An argument is null, out of range, or at odds with another. Nothing has changed.
    BadInput = 1,
    /// The solver would not fit in the memory allowed.
    OutOfMemory = 2,
    /// Some column missed its tolerance. All solutions are written, and their statistics say which.
    Missed = 3,
    /// A fault in the library. The solver can only be freed, and other ranks may be left waiting.
    Internal = 4,
}

thread_local!(static LAST_ERROR: RefCell<CString> = RefCell::default());

pub fn last_error() -> *const c_char {
    LAST_ERROR.with_borrow(|message| message.as_ptr())
}

pub fn failure(status: Status, message: &str) -> Status {
    LAST_ERROR.set(CString::new(message.replace('\0', " ")).unwrap_or_default());
    status
}

pub fn guarded(call: impl FnOnce() -> Result<Status>) -> Status {
    static SILENCE: Once = Once::new();
    SILENCE.call_once(|| std::panic::set_hook(Box::new(|_| ())));
    LAST_ERROR.take();
    match catch_unwind(AssertUnwindSafe(call)) {
        Ok(Ok(status)) => status,
        Ok(Err(error @ Error::Memory { .. })) => failure(Status::OutOfMemory, &error.to_string()),
        Ok(Err(error)) => failure(Status::BadInput, &error.to_string()),
        Err(panic) => {
            let message = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
            failure(Status::Internal, message.unwrap_or("an unknown fault"))
        }
    }
}

pub fn bad_input(message: impl Into<String>) -> Error {
    Error::Parameter(message.into())
}

pub fn null(name: &str) -> Error {
    bad_input(format!("{name} is null"))
}
