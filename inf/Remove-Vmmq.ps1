<#
.SYNOPSIS
Removes every simulated VMMQ adapter, its driver packages and the WMI classes, whoever installed them.
.DESCRIPTION
Also undoes the rest of what Install-Vmmq.ps1 and an interrupted Test-Vmmq.ps1 recorded: takes back the trust in a
certificate, and gives an Intel 82576 its old driver. What cannot be undone stays recorded for the next run.
.NOTES
Not yet run on Windows.
#>

[CmdletBinding()]
param()

$ErrorActionPreference = 'Stop'
foreach ($module in @('Vmmq', 'VmmqSystem', 'VmmqChanges', 'VmmqPrerequisites')) {
    Import-Module -Name ([WildcardPattern]::Escape("$PSScriptRoot\$module.psm1")) -Force
}

Assert-NoProblem -Checks @(
    { Get-ShellProblem }
    { Get-Change -Kind 'IgbDriver' | ForEach-Object { Get-BoundSwitchProblem -InstanceId $_.Target } }
)

$null = Complete-Creation
foreach ($id in @(Get-RootDevice)) { Add-Change -Kind 'Device' -Target $id }
# An 82576's driver that was installed by hand stays, since a real connection may depend on it.
foreach ($id in @(Get-Existing -Kind 'Package' | Where-Object { $_ -like '*\vmmqnic.inf' })) {
    Add-Change -Kind 'Package' -Target $id
}
Add-Change -Kind 'WmiClasses'

$failures = @(Undo-Change -Changes @(Get-Change))
foreach ($failure in $failures) { Write-Host -Object "- $failure" }
if ($failures) { throw 'Some changes are not undone. Run this script again, after a restart if Windows asked for one.' }
Write-Host -Object 'Removed. Test signing and Secure Boot are as you set them.'

foreach ($package in @(Get-DriverPackage)) {
    Write-Warning -Message ("$($package.OriginalFileName) is still there. If Windows asked for no restart, " +
        "remove it with: pnputil /delete-driver $($package.Driver) /uninstall")
}
