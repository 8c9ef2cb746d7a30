//! The tidelab controller.
