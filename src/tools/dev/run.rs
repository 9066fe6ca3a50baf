//! Starts the parts in order, serves, and stops them.

use anyhow::Result;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use super::data_folder::{DataFolder, SETTINGS_FILE};
use super::options::Options;
use super::schema::Schema;
use super::status::Status;
use super::watch::Watcher;
use super::{attach, own_stack, project, reset, settings};
use crate::config::{self, Layers};
use crate::postgres::Connector;
use crate::shared::terminal::say;
use crate::state::app::App;
use crate::tools::local::install::{self, Installed};
use crate::tools::local::stack::Stack;
use crate::web::server;

enum Ending {
    Stopped,
    /// `postern db reset` has asked for an empty database.
    ToReset,
}

pub async fn run(options: Options) -> Result<()> {
    let stop = server::stop_signal()?;
    let listener = server::bind(
        "127.0.0.1",
        reset::port_before().unwrap_or(options.port),
        "--port",
    )
    .await?;
    let port = listener.local_addr()?.port();
    let auth_binary = options
        .auth_binary
        .as_deref()
        .map(own_stack::find_program)
        .transpose()?;
    let installed = if options.attach {
        None
    } else {
        let Some(installed) = stop.run_until_cancelled(install::ensure_installed()).await else {
            return Ok(());
        };
        Some(installed?)
    };

    let mut folder = DataFolder::open(
        &options.data_dir,
        installed.is_some().then_some(auth_binary.is_some()),
        reset::port_before().is_some(),
    )?;
    let (project, has_example_app) = project::open(&mut folder, options.attach)?;
    // Made before anything is read, so that it sees what changes during the start.
    let watcher = Watcher::new(&project, options.config.as_deref(), &folder.path);
    let mut layers = settings::developers_settings(&options, port, &folder.state, has_example_app)?;
    if has_example_app {
        layers = settings::with_example_app(layers, &folder.path)?;
    }
    let mut schema = Schema::new(&project, installed.as_ref(), options.keep_going);
    let spawn =
        |installed: &Installed| Stack::spawn(&installed.scripts.join("main.js"), &folder.path);
    let mut stack = installed.as_ref().map(spawn).transpose()?;

    let starting = async {
        match &mut stack {
            Some(stack) => {
                own_stack::start(
                    &options,
                    auth_binary.as_deref(),
                    layers,
                    &mut folder,
                    stack,
                    &mut schema,
                )
                .await
            }
            None => attach::start(layers, &mut schema).await,
        }
    };
    let ending = match stop.run_until_cancelled(starting).await {
        Some(Ok(layers)) => {
            serve(
                &layers,
                listener,
                &folder,
                stack.as_mut(),
                (watcher, schema),
                stop,
            )
            .await
        }
        Some(Err(error)) => Err(error),
        None => Ok(Ending::Stopped),
    };
    server::logging::stop();
    if let Some(stack) = stack {
        stack.stop().await;
    }
    match ending? {
        Ending::Stopped => Ok(()),
        Ending::ToReset => Err(reset::restart(port)),
    }
}

async fn serve(
    layers: &Layers,
    listener: TcpListener,
    folder: &DataFolder,
    stack: Option<&mut Stack>,
    (watcher, mut schema): (Watcher, Schema<'_>),
    stop: CancellationToken,
) -> Result<Ending> {
    folder.write_private(
        SETTINGS_FILE,
        &format!("{}\n\n{}", config::DEV_HEADING, layers.merged()?),
    )?;
    let settings = layers.settings()?;
    let database = Connector::new(&settings.database)?;
    server::logging::start(&settings.log);
    let inbox_url = stack
        .is_some()
        .then(|| format!("http://127.0.0.1:{}/mail", folder.state.ports.helpers));
    let app = App::start(settings, inbox_url).await?;
    let ready = server::prepare(app.clone(), listener).await?;

    let status = Status::of(&app, schema.project, folder);
    status.save(folder)?;
    say!(
        "\nPostern is ready at {}\n\n{}\n`postern status` has the database's URL and the keys. Ctrl-C stops Postern.",
        status.url,
        status.addresses()
    );
    let stack_failure = async {
        match stack {
            Some(stack) => stack.failure().await,
            None => std::future::pending().await,
        }
    };
    tokio::select! {
        () = ready.serve(stop) => Ok(Ending::Stopped),
        () = watcher.follow_until_reset(&mut schema, &database) => Ok(Ending::ToReset),
        error = stack_failure => Err(error),
    }
}
